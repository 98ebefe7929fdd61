"""Exports the fleet's figures to InfluxDB."""
