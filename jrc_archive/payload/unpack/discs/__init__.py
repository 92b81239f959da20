"""A restore in several runs, each of which sees only some ranges of the streams. Start at `run.py`."""
