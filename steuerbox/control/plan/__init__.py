"""What the planner is asked, and how the cycle reads its answer."""
