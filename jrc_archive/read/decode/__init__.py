"""From packets to frames. It does no I/O on media, so a cluster can run it."""
