"""Parameters that were worked out from a sample period, and so change with it."""

import math
from typing import NamedTuple


class Tie(NamedTuple):
    """The parameter at the path `follower` is offset + factor * (the period at the path `leader`) ** power."""

    leader: str
    follower: str
    factor: float = 1.0
    power: int = 1
    offset: float = 0.0
    needed: bool = False
    """Whether results are misleading once the two disagree, so that a run must say so."""

    def value(self, period: float) -> float:
        return self.offset + self.factor * period**self.power

    def holds(self, period: float | None, value: float | None) -> bool:
        return period is not None and value is not None and math.isclose(value, self.value(period), rel_tol=1e-9)
