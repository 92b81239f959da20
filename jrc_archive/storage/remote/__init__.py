"""Stores behind an fsspec URL."""
