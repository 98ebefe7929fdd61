"""What owner, drivers and installer see in a browser. `app.py` lists the pages."""
