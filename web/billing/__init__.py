"""Statements, drivers, the logbook and the verifier: the same pages on box and backend."""
