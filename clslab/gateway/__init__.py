"""A simulated smart meter gateway. Its SOCKS and frame code is its own, so that it checks the box's."""
