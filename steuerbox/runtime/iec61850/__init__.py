"""Joins IEC 61850 schedules to the control functions."""
