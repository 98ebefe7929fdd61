"""Home Assistant, by the home's own MQTT broker. It is no way in for grid commands."""
