"""Joins CLS.EEDI to the control functions."""
