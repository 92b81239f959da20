"""Watching archives over the years: scrubs, their history, its report, and the timers that run them."""
