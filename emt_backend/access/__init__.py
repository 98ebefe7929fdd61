"""Users, tokens and roles, and the audit log."""
