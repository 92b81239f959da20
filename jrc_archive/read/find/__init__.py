"""Finding headers and packets by their contents, whatever their files are called."""
