"""The MQTT broker, and the rules that confine each box to its own topics."""
