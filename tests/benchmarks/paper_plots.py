"""The plots of docs/paper.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jrc_archive.codec import theory

from . import paper_values
from .paper_measure import Experiment, Measurements
from .paper_trials import fit_tail


def _tails(*rows: tuple[str, list[Experiment]]) -> Figure:
    figure = Figure((11, 0.5 + 2.9 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), 4, sharex=True, sharey=True, squeeze=False)
    for (title, experiments), row in zip(rows, panels, strict=True):
        for experiment, axes in zip(experiments, row, strict=True):
            for name, trials, factor, colour in (
                ("forward", experiment.forward, 1, "C0"),
                ("bidirectional", experiment.both_ways, 2, "C1"),
            ):
                fit, count = fit_tail(trials), len(trials.widths)
                ended = np.sort(trials.widths[~trials.failed])
                axes.step(ended, 1 - np.arange(len(ended)) / count, color=colour, label=name)
                widths = np.geomspace(fit.threshold, 1000)
                excess = (widths - fit.median) / (fit.threshold - fit.median)
                predicted = fit.share * excess ** (-factor * experiment.c)
                axes.plot(widths, predicted, "--", color=colour, label=f"predicted tail, {name}")
            axes.set(xscale="log", yscale="log", xlim=(1, 1000), ylim=(0.8 / count, 1.2), xlabel="width")
            axes.set_title(f"{experiment.label}{title}, c = {experiment.c:.2f}", fontsize=10)
            axes.grid(alpha=0.3)
        row[0].set_ylabel("share of trials this wide or failed")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _undamaged(found: Measurements) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    sizes, *widths = figure.subplots(1, 3)
    for spare, printed in paper_values.LIST_SIZES.items():
        counts, colour = np.arange(1, len(printed) + 1), f"C{spare - 1}"
        sizes.semilogy(counts, printed, color=colour, label=f"paper, M = N + {spare}")
        sizes.semilogy(counts, found.list_sizes[spare][counts], "o", color=colour, label="measured, N = 8")
    sizes.set(xlabel="candidates in the list", ylabel="share of steps", title="List sizes")
    sizes.legend(fontsize=8)
    for column, (axes, name) in enumerate(zip(widths, ("List", "Sequential"), strict=True)):
        for n, trials in found.undamaged.items():
            axes.plot(np.sort(trials[column].widths), label=f"N = {n}")
        axes.set(ylim=(0.9, 4), xlabel="trials, sorted", ylabel="width", title=f"{name} decoding, M = N + 1")
    widths[1].legend(ncols=2, fontsize=8)
    return figure


def _rates() -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    known, unknown = figure.subplots(1, 2)
    noise = np.linspace(0, 0.5, 500)
    for c in (0, 0.5, 1, 2):
        known.plot(noise, theory.rate(noise, c), label=f"c = {c}")
    known.set(xlabel="noise", ylabel="$R_c$", title="The worth of a received bit")
    ns = [1, 2, 3, 4, 6, 10, 20, 50, 100]
    unknown.axhline(theory.jrc_rate(), color="C2", label="JRC with many packets")
    unknown.semilogx(ns, [theory.fc_jrc_rate(n)[0] for n in ns], label="FC+JRC")
    table = paper_values.TABLE_TWO
    unknown.plot(list(table), [rate for _, _, rate in table.values()], "ko", label="the paper's Table II")
    unknown.axhline(theory.fc_fec_rate()[0], color="C3", label="FC+FEC")
    unknown.set(xlabel="N", ylabel="rate", ylim=(0, 0.3), title="Noise unknown to the sender")
    known.legend()
    unknown.legend(ncols=2)
    return figure


def draw(found: Measurements, folder: Path) -> None:
    figures = {
        "undamaged": _undamaged(found),
        "two-damaged": _tails(("", found.two_damaged)),
        "badly-damaged": _tails((", random", found.badly_damaged), (", spaced", found.badly_damaged_spaced)),
        "archive": _tails(("", found.archive)),
        "rates": _rates(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"paper-{name}.png", dpi=90)
