"""Signed releases for the boxes, and the campaigns that roll them out."""
