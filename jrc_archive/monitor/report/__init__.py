"""The history as an HTML page."""
