"""A simulated OCPP 1.6J station. It shares only the published schemas with the box."""
