"""Shares what fuse and grid allow among the devices, and gives each its setpoint."""
