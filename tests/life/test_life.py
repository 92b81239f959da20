"""A few lives. `python -m tests.benchmarks.lives` runs many."""

import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.life.machine import Life


def live(lives, number):
    """Fails with the steps of the first life that goes wrong."""
    options = settings(
        max_examples=lives,
        stateful_step_count=16,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: Life()), settings=options)


@pytest.mark.skipif(
    os.name != "posix", reason="its many calls on files take minutes for each life under Wine"
)
def test_no_command_harms_data_or_claims_too_much():
    live(6, 0)
