"""Grid and market commands, from the operator's order to the box's receipt and evidence."""
