"""Our own backend, by MQTT through the gateway."""
