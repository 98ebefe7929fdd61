"""A backend that speaks CLS.EEDI."""
