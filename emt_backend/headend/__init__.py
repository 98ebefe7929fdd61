"""Ends the gateways' TLS, binds each channel to its box, and hands it to the broker."""
