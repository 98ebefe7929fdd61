"""Real charges and prices, run through the box's own control code on a virtual clock."""
