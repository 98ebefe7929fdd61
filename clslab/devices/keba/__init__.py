"""A KEBA KeContact P20 or P30 on UDP. It shares no code with the driver."""
