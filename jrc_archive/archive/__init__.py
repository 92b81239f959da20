"""Creating, restoring and repairing archives."""
