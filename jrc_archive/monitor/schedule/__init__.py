"""The system's timers that run a scrub."""
