"""Signed updates: fetched, unpacked beside the running release, tried, and kept or undone."""
