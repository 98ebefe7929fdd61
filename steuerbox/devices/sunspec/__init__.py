"""SunSpec inverters, batteries and meters."""
