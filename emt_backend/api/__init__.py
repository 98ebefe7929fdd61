"""Routes and pages. A module here adds its `router`, and a page also its `NAVIGATION`."""
