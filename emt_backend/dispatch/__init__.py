"""Sells the fleet's flexibility, and shares a feeder's limit among its sites."""
