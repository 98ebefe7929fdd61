"""Finds out what answers at one address, by reading only. `search.probe` is the way in."""
