"""The parts of the control functions: their ranking, their clock, and the release of a limit."""
