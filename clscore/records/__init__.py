"""Signed charging records (OCMF): reading and checking them needs neither box nor backend."""
