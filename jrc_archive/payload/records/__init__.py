"""What the streams are made of, for writer and reader alike: chunks, pax headers, rows and keys."""
