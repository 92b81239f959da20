"""The history as one HTML page, with no scripts and nothing to fetch."""

import html
import os
import time
from collections.abc import Iterable
from importlib.resources import files
from typing import get_args

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.health import places
from jrc_archive.health.charts import damage_map, margin_chart, moment
from jrc_archive.health.database import connect, transaction
from jrc_archive.health.history import History, KnownMedium
from jrc_archive.health.places import Place
from jrc_archive.health.standing import Standing, Tone, state_of
from jrc_archive.health.wording import percent, printable

_LEGEND = {
    "intact": "intact",
    "unchecked": "never checked",
    "healed": "healed",
    "slight": "some sectors damaged",
    "heavy": "most sectors damaged",
    "lost": "data lost",
}


def write_report(to: Place, *, state: Place | None = None) -> None:
    """Write a page on every archive in the history `state`, the worst first. No medium is read."""
    path, now = places.state_file(state), time.time()
    if os.path.realpath(to) == os.path.realpath(path):
        raise UsageError(f"The report would replace the history {path}. Give --to another file.")
    with connect(path, create=False) as database, transaction(database, "DEFERRED"):
        history = History(database)
        standings = [
            Standing(archive, list(history.media(archive).values()), history.runs(archive), str(path), now)
            for archive in history.archives()
        ]
    if not standings:
        raise JrcError(f"The history {path} holds no scrub yet. Run `jrc scrub` first.")
    places.keep_off((medium.path for each in standings for medium in each.media), to)
    standings.sort(key=lambda each: get_args(Tone).index(each.headline()[1]))
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Archive health: {standings[0].headline()[0]}</title>
<style>
{files(__package__).joinpath("report.css").read_text("utf-8")}</style>
</head>
<body>
<header><h1>Archive health</h1>
<p>As of {moment(now)} {_text(time.strftime("%Z"))}. This page does not update itself.</p></header>
{"".join(map(_archive, standings))}
</body>
</html>
"""
    places.write_atomically(to, page)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _list(tag: str, items: Iterable[str]) -> str:
    body = "".join(f"<li>{item}</li>" for item in items)
    return f"<{tag}>{body}</{tag}>\n" if body else ""


def _archive(standing: Standing) -> str:
    (headline, tone), details = standing.headline(), standing.last.details
    name = f"Archive {_text(standing.archive_id[:8])}" if standing.archive_id else "No archive found"
    parts = [
        f'<section>\n<div class="verdict {tone}"><p>{name} &middot; last scrub {moment(standing.last.started)}</p>'
        f"<h2>{headline}</h2>{_list('ul', map(_text, details.get('warnings', ())))}</div>\n<h3>What to do</h3>",
        _list(
            "ol",
            (
                _text(text) + (f"<pre>{_text(command)}</pre>" if command else "")
                for text, command in standing.steps()
            ),
        ),
    ]
    if names := details.get("lost_files"):
        more = details["lost_count"] - len(names)
        rest = [f"and {more:,} more, which <code>jrc verify</code> names"] if more else []
        parts += ["<h3>Lost files</h3>", _list("ul", [*map(_text, names), *rest])]
    if standing.media:
        key = "".join(f'<span><i class="{kind}"></i>{label}</span>' for kind, label in _LEGEND.items())
        parts += [
            "<h3>Media</h3>",
            *map(_medium, standing.media),
            f'<p class="legend">{key}</p><p class="note">Each map shows the packet files from top to bottom, and '
            "the archive from left to right.</p>",
        ]
    if any(run.headroom is not None for run in standing.runs):
        summary = _text(details.get("summary") or "")
        parts += [
            f'<h3>Margin over time</h3><div class="card">{margin_chart(standing.runs)}</div>',
            f'<p class="note">As each scrub found it, before any repair. {summary}</p>',
        ]
    return "\n".join(parts) + "</section>\n"


def _medium(medium: KnownMedium) -> str:
    state, tone = state_of(medium)
    facts = {"Checked": percent(1 - medium.never_checked), "Oldest check": moment(medium.oldest_check)}
    if away := state in ("absent", "unreachable"):
        facts["Last seen"] = moment(medium.seen)
    elif medium.oldest_check is not None:
        facts["Bits flipped"], facts["Missing"] = (
            percent(medium.bit_error_rate),
            percent(medium.missing_share),
        )
        facts["Restores alone"] = {True: "yes", False: "no", None: "not known"}[medium.restores_alone]
    facts["Repairs"] = str(medium.times_healed)
    number = f"<small>medium {medium.number}</small>" if medium.number else ""
    return (
        f'<article class="card{" away" * away}"><h4><span>{_text(medium.path)}</span>{number}'
        f'<b class="{tone}">{state}</b></h4>{damage_map(list(medium.checks.values()))}<dl>'
        + "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())
        + "</dl></article>"
    )
