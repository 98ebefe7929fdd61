"""KEBA KeContact P20 and P30 over UDP."""
