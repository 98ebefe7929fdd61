"""The gateway's consumer interface, in the forms of three makes."""
