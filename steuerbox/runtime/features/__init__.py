"""What the box does beside its cycle. Each module's `attach(box)` is called once, before the first cycle.

A feature that is not configured returns None without importing its heavy parts. Whatever else it returns,
routes find with `box.feature(its type)`.
"""
