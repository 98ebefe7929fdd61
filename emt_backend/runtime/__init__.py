"""Puts the features together, as one process or as the roles of a cluster. `wiring.py` lists what runs."""
