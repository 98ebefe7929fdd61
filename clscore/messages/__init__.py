"""The MQTT topics and payloads between box and backend; docs/messages.md tells how they are used."""
