"""One file for each migration. A new one names the newest as its `down_revision`, so there is one head."""
