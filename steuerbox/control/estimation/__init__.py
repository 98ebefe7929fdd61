"""What the readings say about house, sun and cars."""
