"""What survives a restart, in one SQLite file. Each module owns its tables and their migrations."""
