"""The report's two drawings, as SVG that takes its colours from the page."""

import math
import time
from collections.abc import Sequence
from itertools import groupby

from jrc_archive.monitor.history.records import Check, Run

_CELLS = 16  # bytes of a check's map for each packet file
_COLUMNS, _ROWS = 192, 16
_KINDS = ("intact", "unchecked", "healed", "slight", "heavy", "lost")  # where cells merge, the last one shows


def damage_map(checks: Sequence[Check]) -> str:
    """A medium's packet files from top to bottom, and the archive from left to right."""
    total, start = sum(check.frames for check in checks), 0
    grid = [[0 if checks else 1] * _COLUMNS for _ in range(_ROWS)]

    def paint(rows: range, first: float, last: float, kind: str) -> None:
        left, rank = min(int(first * _COLUMNS / total), _COLUMNS - 1), _KINDS.index(kind)
        for column in range(left, max(left + 1, int(last * _COLUMNS / total))):
            for row in rows:
                grid[row][column] = max(grid[row][column], rank)

    for check in checks:
        if check.run is None or check.lost:
            paint(range(_ROWS), start, start + check.frames, "lost" if check.lost else "unchecked")
        elif check.map:
            files, step = len(check.map) // _CELLS, check.frames / _CELLS
            for index, damage in enumerate(check.map):
                if damage:
                    file, cell = divmod(index, _CELLS)
                    top = file * _ROWS // files
                    rows = range(top, max(top + 1, (file + 1) * _ROWS // files))
                    kind = "healed" if not check.due else "heavy" if damage > 127 else "slight"
                    paint(rows, start + cell * step, start + (cell + 1) * step, kind)
        start += check.frames
    shapes = []
    for y, row in enumerate(grid):
        x = 0
        for rank, same in groupby(row):
            width = len(list(same))
            shapes.append(f'<rect class="{_KINDS[rank]}" x="{x}" y="{y}" width="{width}" height="1"/>')
            x += width
    shown = ", ".join(_KINDS[rank] for rank in sorted({rank for row in grid for rank in row}))
    return (
        f'<svg class="map" viewBox="0 0 {_COLUMNS} {_ROWS}" preserveAspectRatio="none" role="img" '
        f'aria-label="Damage map: {shown}">{"".join(shapes)}</svg>'
    )


def margin_chart(runs: Sequence[Run]) -> str:
    """How many times the need the worst place held at each scrub. Scrubs without a margin lie on the axis."""
    width, height, left, right, top, bottom = 860, 220, 40, 850, 12, 192
    runs = [run for run in runs if run.headroom is not None or run.status != "intact"]  # its media were away
    runs.sort(key=lambda run: run.started)
    first, last = runs[0].started, runs[-1].started
    ceiling = max(2, math.ceil(max((run.headroom or 0) + 1 for run in runs)))

    def x(run: Run) -> float:
        along = (run.started - first) / (last - first) if last > first else 0.5
        return left + 10 + (right - left - 20) * along

    def y(times: float) -> float:
        return bottom - (bottom - top) * times / ceiling

    parts = [
        f'<rect class="short" x="{left}" y="{y(1):.1f}" width="{right - left}" height="{bottom - y(1):.1f}"/>'
    ]
    for times in range(0, ceiling + 1, math.ceil(ceiling / 5)):
        parts.append(f'<path class="grid" d="M{left} {y(times):.1f}H{right}"/>')
        parts.append(f'<text x="{left - 8}" y="{y(times) + 4:.1f}" text-anchor="end">{times}&times;</text>')
    parts.append(f'<path class="limit" d="M{left} {y(1):.1f}H{right}"/>')
    parts.append(f'<text x="{left + 8}" y="{y(1) + 14:.1f}">too little to restore</text>')
    points = " ".join(f"{x(run):.1f},{y(run.headroom + 1):.1f}" for run in runs if run.headroom is not None)
    parts.append(f'<polyline class="line" points="{points}"/>')
    for run in runs:
        tone = {"intact": "good", "recoverable": "warn"}.get(run.status or "", "bad")
        level = 0 if run.headroom is None else run.headroom + 1
        label = "no result" if run.headroom is None else f"{level:.2f} times the need, {run.status}"
        parts.append(
            f'<circle class="{tone}" cx="{x(run):.1f}" cy="{y(level):.1f}" r="{4 if len(runs) < 80 else 2}">'
            f"<title>{moment(run.started)}: {label}</title></circle>"
        )
    for at, anchor, when in ((left, "start", first), (right, "end", last)):
        parts.append(f'<text x="{at}" y="{height - 6}" text-anchor="{anchor}">{moment(when)}</text>')
    return (
        f'<svg class="chart" viewBox="0 0 {width} {height}" role="img" aria-label="The margin over time">'
        f"{''.join(parts)}</svg>"
    )


def moment(seconds: float | None) -> str:
    return "never" if seconds is None else time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
