"""A scrub's result in the Prometheus text format. What is not known is left out, never written as zero."""

import time
from collections.abc import Callable
from functools import partial

from jrc_archive.monitor.locations import recorded
from jrc_archive.monitor.results import ScrubFailure, ScrubReport, ShelfReport
from jrc_archive.wording import printable

# These texts must stay: an exporter drops a metric whose files, as of two releases, explain it differently.
_HELP = {
    "shelf_exit_code": "The worst exit code of all archives on a shelf.",
    "shelf_archives": "How many archives the shelf has, with those that vanished.",
    "scrub_timestamp_seconds": "When the last scrub ended.",
    "scrub_exit_code": "Its exit code. Anything but 0 needs attention.",
    "scrub_status": "1 for its status, as found before any repair.",
    "scrub_written_bytes": "What it wrote to heal damage.",
    "lost_frames": "Data frames that the media present cannot restore.",
    "margin_headroom_ratio": "What the worst place holds beyond the need of a restore, as a share of that.",
    "margin_parity_used_ratio": "The share of the parity in use in the worst group.",
    "margin_falling": "1 if the margin is lower than in the scrubs before.",
    "medium_state": "1 for the medium's state, as found before any repair.",
    "medium_away": "1 if it is absent, and --away covers that.",
    "medium_healed": "1 if the last scrub healed it.",
    "medium_bit_error_ratio": "The share of flipped bits in what was checked.",
    "medium_missing_ratio": "The share of missing sectors in what was checked.",
    "medium_restores_alone": "1 if the medium alone restores everything, 0 if it does not.",
    "medium_never_checked_ratio": "The share of the medium that was never checked.",
    "medium_oldest_check_timestamp_seconds": "The time of the oldest check that still counts.",
}


def prometheus_text(result: ScrubReport | ScrubFailure | ShelfReport, file: str) -> str:
    """The label `file` keeps two schedules of one archive apart: of equal series, only one is served."""
    samples: dict[str, list[str]] = {name: [] for name in _HELP}

    def add(name: str, value: float | None, **labels: str) -> None:
        if value is not None:
            pairs = (f'{key}="{_escape(text)}"' for key, text in {**labels, "file": file}.items())
            samples[name].append(f"jrc_{name}{{{','.join(pairs)}}} {float(value):.15g}\n")

    if isinstance(result, ShelfReport):
        add("shelf_exit_code", result.exit_code)
        add("shelf_archives", len(result.archives))
        results = list(result.archives)
        failed = bool(result.error or result.failures)
        if failed or not results:  # so that alerts on the archives fire for these too
            add("scrub_timestamp_seconds", int(time.time()), archive="")
            add("scrub_exit_code", result.exit_code if result.error else failed, archive="")
            add("scrub_status", failed, archive="", status="error")
    else:
        results = [result]
    for each in results:
        _add_archive(each, partial(add, archive=each.archive_id))
    return "".join(
        f"# HELP jrc_{name} {_HELP[name]}\n# TYPE jrc_{name} gauge\n{''.join(lines)}"
        for name, lines in samples.items()
        if lines
    )


def _add_archive(result: ScrubReport | ScrubFailure, add: Callable[..., None]) -> None:
    add("scrub_timestamp_seconds", int(time.time()))
    add("scrub_exit_code", result.exit_code)
    for status in ("intact", "recoverable", "lost", "error"):
        add("scrub_status", result.status == status, status=status)
    for medium in result.media:
        for state in ("intact", "damaged", "absent", "unreachable", "unread"):
            add("medium_state", medium.state == state, medium=recorded(medium.path), state=state)
    if isinstance(result, ScrubReport):
        add("scrub_written_bytes", result.bytes_written)
        add("lost_frames", result.frames.lost)
        if result.margin:
            add("margin_headroom_ratio", result.margin.headroom)
            add("margin_parity_used_ratio", result.margin.parity_used)
            add("margin_falling", result.margin_falling)
        for medium, coverage in zip(result.media, result.coverage, strict=True):
            path = recorded(medium.path)
            add("medium_away", medium.path in result.away, medium=path)
            add("medium_never_checked_ratio", coverage.never_checked, medium=path)
            add("medium_oldest_check_timestamp_seconds", coverage.oldest_check, medium=path)
            if medium.state in ("intact", "damaged"):
                add("medium_healed", medium.path in result.healed, medium=path)
                add("medium_bit_error_ratio", medium.bit_error_rate, medium=path)
                add("medium_missing_ratio", medium.missing_share, medium=path)
                add("medium_restores_alone", medium.restores_alone, medium=path)


def _escape(text: str) -> str:
    return printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
