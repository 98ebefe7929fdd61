"""Device drivers, one to a file or folder."""
