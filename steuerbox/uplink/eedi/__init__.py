"""CLS.EEDI on the wire: JSON over MQTT."""
