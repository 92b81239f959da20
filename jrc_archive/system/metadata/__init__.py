"""What a file has besides its name and its bytes."""
