"""Which commands hold, what they mean in watts, and whether the devices keep to them."""
