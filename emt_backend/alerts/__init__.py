"""What needs a person's attention."""
