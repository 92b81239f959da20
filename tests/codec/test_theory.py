"""The paper's formulas against its figures, and quick versions of its experiments."""

import math
from collections.abc import Callable

import numpy as np
import pytest

from jrc_archive.codec import theory
from tests.benchmarks import paper_trials, paper_values
from tests.benchmarks.paper_trials import Trials, archive_setting, fit_tail, random_setting, run


def test_entropies() -> None:
    assert theory.shannon_entropy([0, 0.25, 0.5, 1]) == pytest.approx([0, 2 - 0.75 * math.log2(3), 1, 0])
    assert theory.renyi_entropy(0.25, 2) == pytest.approx(-math.log2(10 / 16))
    assert theory.renyi_entropy(0.1, 1 - 1e-7) == pytest.approx(theory.shannon_entropy(0.1))
    assert theory.rate(0.1, 1) == pytest.approx(1 - math.log2(1 + 2 * math.sqrt(0.1 * 0.9)))
    assert theory.rate([0, 0.1], math.inf).tolist() == [1, 0]


@pytest.mark.parametrize("c", [0.25, 0.5, 1, 3])
def test_the_noise_limit_has_its_pareto_coefficient(c: float) -> None:
    assert theory.pareto_coefficient([theory.noise_limit(8, 16, c)] * 16, 8) == pytest.approx(c)


def test_pareto_coefficient_at_its_ends() -> None:
    assert theory.pareto_coefficient([0] * 8, 8) == math.inf
    assert theory.pareto_coefficient([0.12] * 16, 8) == theory.pareto_coefficient([], 8) == 0
    assert theory.pareto_coefficient([0] * 7 + [0.04, 0.05], 8) == pytest.approx(1, abs=0.02)


def test_limits_and_rates() -> None:
    assert [theory.noise_limit(8, m) for m in (16, 64)] == pytest.approx([0.110, 0.295], abs=5e-4)
    assert theory.jrc_rate() == pytest.approx(0.27865, abs=1e-5)
    assert theory.jrc_rate() == pytest.approx(theory.rate(np.linspace(0, 0.5, 100_001)).mean(), abs=1e-5)
    assert theory.fc_fec_rate() == pytest.approx((0.11712, 0.15455), abs=1e-5)


@pytest.mark.parametrize("n", range(1, 9))
def test_table_one(n: int) -> None:
    formula = [theory.straightforward_probability(n, m) for m in range(1, 9)]
    assert formula[: n - 1] == [0] * (n - 1)
    for ours, printed in zip(formula[n - 1 :], map(float, paper_values.TABLE_ONE[n].split()), strict=True):
        assert ours == (
            pytest.approx(printed, abs=2e-5) if printed > 1e-4 else pytest.approx(printed, 0.4, 0)
        )
    assert paper_trials.straightforward_shares(n, 500) == pytest.approx(formula, abs=0.07)


def test_unknown_noise_tables() -> None:
    chances = [theory.jrc_probability(2, m) for m in range(3, 17)]
    assert chances == pytest.approx(paper_values.TWO_OF_M, abs=0.005)
    for n, (m, chance, rate) in paper_values.TABLE_TWO.items():
        assert theory.fc_jrc_rate(n) == pytest.approx((rate, m), abs=2e-4)
        assert theory.jrc_probability(n, m) == pytest.approx(chance, abs=1e-3)


@pytest.mark.parametrize("spare", [1, 2])
def test_list_sizes(spare: int) -> None:
    printed = paper_values.LIST_SIZES[spare]
    assert theory.list_size_distribution(24, 24 + spare)[1 : 1 + len(printed)] == pytest.approx(
        printed, abs=1e-5
    )
    sizes = paper_trials.list_sizes(8, 8 + spare, 20)
    assert np.bincount(sizes)[:5] / len(sizes) == pytest.approx(
        theory.list_size_distribution(8, 8 + spare)[:5], abs=0.03
    )


@pytest.mark.parametrize(("n", "m"), [(1, 2), (3, 4), (8, 9), (8, 12)])
def test_mean_list_size_balances_births_and_deaths(n: int, m: int) -> None:
    chances = theory.list_size_distribution(n, m)
    assert chances @ np.arange(len(chances)) == pytest.approx((2**m - 1) / (2**m - 2**n))


def test_mean_widths_with_one_spare_packet() -> None:
    assert run(random_setting(8, 9), [0] * 9, "list", 30).widths.mean() == pytest.approx(2, abs=0.1)
    assert run(random_setting(8, 9), [0] * 9, "sequential", 30).widths.mean() == pytest.approx(1.5, abs=0.05)


def test_the_fit_recovers_a_censored_pareto_tail() -> None:
    lengths = np.random.default_rng(1).pareto(0.6, 20_000) + 1
    failed = lengths > 300
    fit = fit_tail(Trials(np.minimum(lengths, 300), failed, np.zeros_like(failed)))
    assert fit.c == pytest.approx(0.6, abs=0.06)


def test_two_damaged_packets_stand_in_for_an_intact_one() -> None:
    trials = run(random_setting(8, 9), [0] * 7 + [0.04, 0.05], "sequential", 300, budget=1 << 18)
    assert 0.6 < fit_tail(trials).c < 1.4
    assert trials.failed.mean() < 0.08
    assert not trials.wrong.any()


def test_each_badly_damaged_packet_helps() -> None:
    runs = [run(random_setting(3, 2 + d), [0, 0] + [0.2] * d, "sequential", 30) for d in range(6, 10)]
    medians = [float(np.median(trials.widths)) for trials in runs]
    assert medians == sorted(medians, reverse=True)
    assert not any(trials.wrong.any() for trials in runs)


def test_searching_from_both_ends_thins_the_tail() -> None:
    forward = run(archive_setting(), [0.055] * 16, "sequential", 250, budget=1 << 17)
    both_ways = run(archive_setting(), [0.055] * 16, "bidirectional", 250, budget=1 << 17)
    assert fit_tail(both_ways).c > 1.3 * fit_tail(forward).c
    assert 3 * both_ways.failed.sum() < forward.failed.sum()


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.shannon_entropy(-0.1),
        lambda: theory.renyi_entropy(0.1, -1),
        lambda: theory.rate(0.1, -1),
        lambda: theory.pareto_coefficient([math.nan], 8),
        lambda: theory.pareto_coefficient([0.1], 0),
        lambda: theory.noise_limit(8, 7),
        lambda: theory.straightforward_probability(0, 1),
        lambda: theory.list_size_distribution(8, 8),
        lambda: theory.fc_jrc_rate(0),
    ],
)
def test_bad_arguments(call: Callable[[], object]) -> None:
    with pytest.raises(ValueError, match="must"):
        call()
