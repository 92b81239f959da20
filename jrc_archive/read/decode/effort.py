"""How long a search may go on. Costs are heavy-tailed, so budgets rise in steps."""

from typing import NamedTuple

NEEDED = 8  # N: intact packets' worth of information in a frame
RELIABLE_C = 2 / 3  # the Pareto coefficient down to which the default effort and parity restore everything


class Stage(NamedTuple):
    nodes: int  # the budget for one frame
    least_c: float  # frames with a smaller Pareto coefficient are not worth trying
    both_ways: bool = True

    @property
    def least_worth(self) -> float:
        """About the sum of R_c, at RELIABLE_C, of a frame whose Pareto coefficient is a little under `least_c`."""
        return NEEDED * (1 + 0.8 * self.least_c) / (1 + RELIABLE_C)


FIRST = Stage(1 << 14, 0.8, both_ways=False)  # for all frames, before the manifest is known

STAGES = {
    "normal": (Stage(1 << 16, 0.5), Stage(1 << 18, 0.4), Stage(1 << 20, 0.35)),
    "high": (Stage(1 << 16, 0.5), Stage(1 << 19, 0.4), Stage(1 << 22, 0.3)),
    "max": (Stage(1 << 16, 0.5), Stage(1 << 19, 0.4), Stage(1 << 22, 0.3), Stage(1 << 25, 0.2)),
}
