"""Judging media sector by sector, and healing them in place."""
