"""From members to files in a folder, or to a tar stream."""
