"""Reproduce the paper: `python -m tests.benchmarks.paper` rewrites the tables and plots of docs/paper.md.

Each table replaces what lies between its comment and the next `<!-- end -->` in the page.
"""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numba
import numpy as np

from jrc_archive.codec import theory
from jrc_archive.kernels import Floats

from . import paper_plots, paper_values
from .paper_measure import Experiment, Measurements, measure
from .paper_trials import fit_tail

DOCS = Path(__file__).resolve().parents[2] / "docs"
TRIALS = 1000
LARGE_N = 24


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def straightforward(found: Measurements) -> str:
    rows: list[Sequence[object]] = []
    for n, printed in paper_values.TABLE_ONE.items():
        blank, chances = [""] * (n - 1), [theory.straightforward_probability(n, m) for m in range(n, 9)]
        rows += [
            [n, "paper", *blank, *printed.split()],
            ["", "formula", *blank, *(f"{p:.5f}" if p > 1e-4 else f"{p:.1e}" for p in chances)],
            ["", "sampled", *blank, *(f"{p:.4f}" for p in found.straightforward[n][n - 1 :])],
        ]
    return table(["N", "", *(f"M = {m}" for m in range(1, 9))], rows)


def _distribution(chances: Floats) -> list[str]:
    sizes = np.arange(len(chances))
    mean = chances @ sizes
    return [
        *(f"{p:.5f}" for p in chances[1:8]),
        f"{mean:.2f}",
        f"{np.sqrt(chances @ (sizes - mean) ** 2):.2f}",
    ]


def list_sizes(found: Measurements) -> str:
    rows: list[Sequence[object]] = []
    for spare, printed in paper_values.LIST_SIZES.items():
        rows += [
            [f"N + {spare}", "paper", *(f"{p:.5f}" for p in printed[:7]), *paper_values.LIST_MOMENTS[spare]],
            [
                "",
                f"formula, N = {LARGE_N}",
                *_distribution(theory.list_size_distribution(LARGE_N, LARGE_N + spare)),
            ],
            ["", "formula, N = 8", *_distribution(theory.list_size_distribution(8, 8 + spare))],
            ["", "measured, N = 8", *_distribution(found.list_sizes[spare])],
        ]
    return table(["M", "", *range(1, 8), "mean", "deviation"], rows)


def widths(found: Measurements) -> str:
    rows = [["paper, large N", "2", "2", "1.5", "", "practically none"]]
    for n, (listed, searched) in found.undamaged.items():
        rows.append(
            [
                str(n),
                _distribution(theory.list_size_distribution(n, n + 1))[-2],
                *(f"{trials.widths[~trials.failed].mean():.3f}" for trials in (listed, searched)),
                f"{(listed.widths == 1).mean():.3f} ({theory.straightforward_probability(n, n + 1):.3f})",
                f"{listed.failed.sum()}, {searched.failed.sum()}",
            ]
        )
    header = [
        "N",
        "list, formula",
        "list",
        "sequential",
        "share with width 1 (Table I)",
        "failed: list, sequential",
    ]
    return table(header, rows)


def tails(experiments: list[Experiment]) -> str:
    rows: list[Sequence[object]] = []
    for label, c, forward, both_ways in experiments:
        one, two = fit_tail(forward), fit_tail(both_ways)
        rows.append(
            [
                label,
                f"{c:.2f}",
                *(f"{fit.c:.2f} ± {fit.error:.2f}" for fit in (one, two)),
                f"{two.c / one.c:.1f}",
                f"{one.median:.1f}, {two.median:.1f}",
                f"{forward.failed.sum()}, {both_ways.failed.sum()}",
                str(forward.wrong.sum() + both_ways.wrong.sum()),
            ]
        )
    header = ["", "predicted c", "forward c", "bidirectional c", "ratio", "median widths", "failed", "wrong"]
    return table(header, rows)


def limits() -> str:
    rate, noise = theory.fc_fec_rate()
    rows = [
        ["noise limit of 16 packets, N = 8", "0.110", theory.noise_limit(8, 16)],
        ["noise limit of 64 packets, N = 8", "0.295", theory.noise_limit(8, 64)],
        ["rate of JRC with many packets", "0.27865", theory.jrc_rate()],
        ["rate of FC+FEC", "0.11712", rate],
        ["noise that FC+FEC protects for", "0.15455", noise],
    ]
    return table(["", "paper", "ours"], ([name, printed, f"{ours:.6f}"] for name, printed, ours in rows))


def two_of_m() -> str:
    ours = (f"{theory.jrc_probability(2, m):.3f}" for m in range(3, 17))
    return table(["M", *range(3, 17)], [["paper", *paper_values.TWO_OF_M], ["ours", *ours]])


def fc_jrc() -> str:
    rows: list[Sequence[object]] = []
    for n, (m, chance, rate) in paper_values.TABLE_TWO.items():
        our_rate, our_m = theory.fc_jrc_rate(n)
        rows.append(
            [n, m, our_m, *(f"{x:.4f}" for x in (chance, theory.jrc_probability(n, our_m), rate, our_rate))]
        )
    return table(["N", "M, paper", "M, ours", "p_r, paper", "p_r, ours", "rate, paper", "rate, ours"], rows)


def machine(found: Measurements) -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text() if info.exists() else "")
    return (
        f"The trials take {found.seconds:.0f} s on one of {os.cpu_count()} cores "
        f"({model[1] if model else platform.machine()}, Python {platform.python_version()}, "
        f"numba {numba.__version__})."
    )


def write(found: Measurements) -> None:
    blocks = {
        "machine": machine(found),
        "straightforward": straightforward(found),
        "list-sizes": list_sizes(found),
        "widths": widths(found),
        "two-damaged": tails(found.two_damaged),
        "badly-damaged": tails(found.badly_damaged),
        "badly-damaged-spaced": tails(found.badly_damaged_spaced),
        "archive": tails(found.archive),
        "limits": limits(),
        "two-of-m": two_of_m(),
        "fc-jrc": fc_jrc(),
    }
    page = DOCS / "paper.md"
    text = re.sub(
        r"<!-- ([a-z-]+) -->\n.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n\n{blocks[match[1]]}\n\n<!-- end -->",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    page.write_text(text, encoding="utf-8")
    paper_plots.draw(found, DOCS / "images")


if __name__ == "__main__":
    write(measure(TRIALS))
