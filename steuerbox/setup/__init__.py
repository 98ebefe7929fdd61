"""Setting a box up, in a browser or a terminal: the steps, the draft that they fill, and backups."""
