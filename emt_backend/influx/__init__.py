"""The export to InfluxDB: its settings, points and client."""
