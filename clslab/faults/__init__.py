"""A seeded run of faults against the demo, judged by what the simulated hardware does."""
