"""Fetching day-ahead prices from the internet. `fetcher.py` decides whom to ask, and when."""
