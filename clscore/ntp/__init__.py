"""Checks a clock against an NTP server, and says whether it can be trusted."""
