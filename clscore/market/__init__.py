"""Spot prices: the series, its files and its forecast."""
