"""The database. Each feature has one module with its tables and queries, and its own migration."""
