"""The lab: everything simulated."""
