"""Simulated hardware that speaks the real wire protocols."""
