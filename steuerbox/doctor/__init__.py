"""Walks the path from the box to its backend and devices, and says what to do where it ends."""
