"""The demo: backend, gateway, hardware and boxes as separate processes on one machine."""
