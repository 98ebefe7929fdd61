"""The configuration and the types that describe one site."""
