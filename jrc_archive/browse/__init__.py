"""An archive as a read-only filesystem: its names as a tree, and any part of a file on demand."""
