"""The HAN, WAN and proxy profiles that an EMT orders from the gateway administrator, in COSEM XML."""
