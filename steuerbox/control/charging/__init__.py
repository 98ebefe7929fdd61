"""Charging sessions, and what each would draw if nothing limited it."""
