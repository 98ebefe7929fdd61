"""The ways in which commands and charge requests reach the box from other systems."""
