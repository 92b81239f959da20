"""Finding and rebuilding media in raw bytes: images, devices and files without names."""
