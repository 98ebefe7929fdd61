"""Modbus devices: the shared line, register maps, and the drivers that follow a map."""
