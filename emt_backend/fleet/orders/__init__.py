"""The kinds of command. Each module here defines a subclass of `Order`, which is then found by its `kind`."""
