"""The way to the backend: MQTT through the gateway's channel."""
