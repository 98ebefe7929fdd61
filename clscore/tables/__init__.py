"""Tables as people save them: CSV in any usual encoding and separator, or xlsx. Start at `table.py`."""
