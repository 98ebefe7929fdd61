"""Signed records, drivers and statements."""
