"""Files to byte streams and back. It knows nothing of frames or media."""
