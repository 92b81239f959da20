"""From streams with gaps to verified chunks, members and the file list."""
