"""The box's settings, section by section. A protocol's own settings lie with its driver."""
