"""Checks a plan against its job. It shares no arithmetic with the code that makes plans."""
