"""Relay outputs and contact inputs, on GPIO lines or a Modbus module."""
