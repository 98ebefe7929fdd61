"""What an operator can order. `kinds.py` lists the kinds."""
