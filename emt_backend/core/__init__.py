"""What every feature builds on: the configuration, the database, and transactions that send messages."""
