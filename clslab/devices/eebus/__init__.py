"""An EEBUS device that takes limits. It shares no code with the box's driver, not even TLS."""
