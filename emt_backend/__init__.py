"""The active EMT: the backend that steers a fleet of boxes."""
