"""Checking archives over the years: verify, scrub, history, reports and schedules."""
