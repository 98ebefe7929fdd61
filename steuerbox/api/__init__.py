"""The box's routes and pages. A module with a `router` is found automatically."""
