"""The box's JSON routes for status and charging, and how any route gets at the box."""
