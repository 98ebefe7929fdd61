"""What the pages of box, backend and lab share: templates, style, translations and login."""
