"""Pure decisions: no I/O, and time is an argument, so a replay runs the same code as the box."""
