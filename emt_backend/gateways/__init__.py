"""Smart meter gateways, their administrators and certificates, and their meters' values."""
