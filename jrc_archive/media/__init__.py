"""Reading and writing media: folders, remote stores and raw images."""
