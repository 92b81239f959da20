"""What the scrubs have found, in an SQLite file."""
