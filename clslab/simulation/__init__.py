"""The one virtual house, and the simulation that runs the real box in it. See docs/simulation.md."""
