"""OCPP 1.6J, with the box as the local central system."""
