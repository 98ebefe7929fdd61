"""Simulated Modbus devices. They share neither frames nor register maps with the drivers."""
