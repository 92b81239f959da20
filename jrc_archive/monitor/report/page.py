"""The history as one HTML page, with no scripts and nothing to fetch."""

import html
import os
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import get_args

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.monitor import locations
from jrc_archive.monitor.history.database import connect, transaction
from jrc_archive.monitor.history.records import History, KnownMedium
from jrc_archive.monitor.report.charts import damage_map, margin_chart, moment
from jrc_archive.monitor.report.summary import Summary
from jrc_archive.monitor.verdict import Tone
from jrc_archive.storage.location import Location
from jrc_archive.wording import archive_name, day, percent, printable

_FEW = 3  # archives that are shown in full; more get a row each, which opens
_TALLY: dict[Tone, str] = {
    "bad": "with loss or a failed scrub",
    "warn": "with a warning",
    "open": "partly checked",
    "good": "in order",
}
_LEGEND = {
    "intact": "intact",
    "unchecked": "never checked",
    "healed": "healed",
    "slight": "some sectors damaged",
    "heavy": "most sectors damaged",
    "lost": "data lost",
}


def write_report(to: Location, *, state: Location | None = None) -> None:
    """Write a page on every archive in the history `state`, the worst first. No medium is read."""
    path, now = locations.state_file(state), time.time()
    if os.path.realpath(to) == os.path.realpath(path):
        raise UsageError(f"The report would replace the history {path}. Give --to another file.")
    with connect(path, create=False) as database, transaction(database, "DEFERRED"):
        history = History(database)
        summaries = [
            Summary(archive, list(history.media(archive).values()), history.runs(archive), str(path), now)
            for archive in history.archives()
        ]
    if not summaries:
        raise JrcError(f"The history {path} holds no scrub yet. Run `jrc scrub` first.")
    locations.keep_off((medium.path for each in summaries for medium in each.media), to)
    summaries.sort(key=lambda each: (get_args(Tone).index(each.verdict.tone), _name(each)))
    headline, body = _shelf(summaries) if len(summaries) > _FEW else (summaries[0].verdict.sentence, None)
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Archive health: {headline}</title>
<style>
{files(__package__).joinpath("page.css").read_text("utf-8")}</style>
</head>
<body>
<header><h1>Archive health</h1>
<p>As of {moment(now)} {_text(time.strftime("%Z"))}. This page does not update itself.</p></header>
{body or "".join(map(_archive, summaries))}
</body>
</html>
"""
    locations.write_atomically(to, page)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _list(tag: str, items: Iterable[str]) -> str:
    body = "".join(f"<li>{item}</li>" for item in items)
    return f"<{tag}>{body}</{tag}>\n" if body else ""


def _name(summary: Summary) -> str:
    return archive_name([medium.path for medium in summary.media] or summary.last.places)


def _shelf(summaries: Sequence[Summary]) -> tuple[str, str]:
    """The headline of many archives, and the page's body."""
    tones = Counter(each.verdict.tone for each in summaries)
    urgent, total = tones["bad"] + tones["warn"], len(summaries)
    headline = f"{urgent} of {total} archives need{'s' * (urgent == 1)} attention"
    headline = headline if urgent else f"No damage is known in {total} archives"
    tally = "".join(f'<b class="{tone}">{count} {_TALLY[tone]}</b>' for tone, count in tones.items())
    return headline, (
        f'<div class="verdict {next(iter(tones))}"><h2>{headline}</h2><p class="tally">{tally}</p></div>\n'
        '<p class="note">The worst come first. Open a row for its media, and for what to do.</p>\n'
        '<div class="row head"><span>Archive</span><span>State</span><span>Margin</span><span>Last scrub</span></div>\n'
        + "".join(map(_row, summaries))
    )


def _row(summary: Summary) -> str:
    (tone, _, headline), last = summary.verdict, summary.last
    margin = "" if last.headroom is None else f"{last.headroom + 1:.1f}&times;"
    return (
        f'<details><summary class="row {tone}"><span>{_text(_name(summary))} '
        f"<small>{_text(summary.archive_id[:8])}</small></span><b>{headline}</b><span>{margin}</span>"
        f"<span>{day(last.started)}</span></summary>\n{_archive(summary)}</details>\n"
    )


def _archive(summary: Summary) -> str:
    (tone, _, headline), details = summary.verdict, summary.last.details
    name = f"Archive {_text(summary.archive_id[:8])}" if summary.archive_id else "No archive found"
    steps = (_text(text) + (f":<pre>{_text(line)}</pre>" if line else "") for text, line in summary.steps())
    parts = [
        f'<section>\n<div class="verdict {tone}"><p>{name} &middot; last scrub {moment(summary.last.started)}</p>'
        f"<h2>{headline}</h2>{_list('ul', map(_text, details.get('warnings', ())))}</div>\n<h3>What to do</h3>",
        _list("ol", steps),
    ]
    if names := details.get("lost_files"):
        more = details["lost_count"] - len(names)
        rest = [f"and {more:,} more, which <code>jrc verify</code> names"] if more else []
        parts += ["<h3>Lost files</h3>", _list("ul", [*map(_text, names), *rest])]
    if summary.media:
        key = "".join(f'<span><i class="{kind}"></i>{label}</span>' for kind, label in _LEGEND.items())
        parts += [
            "<h3>Media</h3>",
            *(_medium(summary, medium) for medium in summary.media),
            f'<p class="legend">{key}</p><p class="note">Each map shows the packet files from top to bottom, and '
            "the archive from left to right.</p>",
        ]
    if any(run.headroom is not None for run in summary.runs):
        margin = _text(details.get("summary") or "")
        parts += [
            f'<h3>Margin over time</h3><div class="card">{margin_chart(summary.runs)}</div>',
            f'<p class="note">As each scrub found it, before any repair. {margin}</p>',
        ]
    return "\n".join(parts) + "</section>\n"


def _medium(summary: Summary, medium: KnownMedium) -> str:
    state, tone = summary.state_of(medium)
    facts = {"Checked": percent(1 - medium.never_checked), "Oldest check": moment(medium.oldest_check)}
    if away := state in ("absent", "unreachable", "away"):
        facts["Last seen"] = moment(medium.seen)
        if medium.state == "away" and medium.path in summary.away_until:
            facts["Due back"] = day(summary.away_until[medium.path])
    elif medium.oldest_check is not None:
        facts["Bits flipped"] = percent(medium.bit_error_rate)
        facts["Missing"] = percent(medium.missing_share)
        facts["Restores alone"] = {1: "yes", 0: "no", None: "not known"}[medium.restores_alone]
    facts["Repairs"] = str(medium.times_healed)
    number = f"<small>medium {medium.number}</small>" if medium.number else ""
    return (
        f'<article class="card{" away" * away}"><h4><span>{_text(medium.path)}</span>{number}'
        f'<b class="{tone}">{state}</b></h4>{damage_map(list(medium.checks.values()))}<dl>'
        + "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())
        + "</dl></article>"
    )
