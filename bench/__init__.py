"""Benchmarks, one to a module. Each measures a baseline in the same run."""
