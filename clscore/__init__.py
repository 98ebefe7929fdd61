"""What the box and the backend share."""

__version__ = "0.1.0"
