"""The filters that Yin's tests compare: as printed, repaired, and fitted to the paper's figures."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...blocks import Motor, Value
from ...estimators import EKF5, IMMEKF, MCMMEKF
from .claims import Rule
from .worksheet import Worksheet

Filters = Mapping[str, Any]
MOTOR = Motor.load("yin-1100w")
BEST_FACTOR = 25
"""On the speed's entry of every Q. It is fitted to the paper's peaks; no reason for it is known."""

REPAIRED: Filters = {"EKF": EKF5.published(MOTOR), "IMM": IMMEKF.published(MOTOR), "MC": MCMMEKF.published(MOTOR)}
"""The paper's tuning. MC forgets a tenth of its Markov matrix at each tick, which keeps it from collapsing."""

# As printed, the Markov matrix collapses onto the first member for good. `forgetting=0` shows that, but its floor
# under the probabilities lets a large fault undo it, so the first member stands in for the printed bank.
PRINTED: Filters = {**REPAIRED, "MC": REPAIRED["EKF"].replace(Q=REPAIRED["MC"].Q[0], R=REPAIRED["MC"].R[0])}


SWITCHING_FACTOR = 100


class WideSwitching(MCMMEKF):
    """MC with a D_ij that is much larger than D_jj, as the paper's Sec. III-D asks."""

    def _switching_noise(self, before: Any, after: Any) -> Value:
        return super()._switching_noise(before, after) * (1 if before is after else SWITCHING_FACTOR)


def with_speed_noise(factor: float) -> Filters:
    """The repaired filters, with the speed's entry of every Q this much larger."""
    return {name: block.replace(Q=block.Q * np.array([1, 1, 1, 1, factor])) for name, block in REPAIRED.items()}


BEST_MATCH = with_speed_noise(BEST_FACTOR)
FITTED: Mapping[str, Filters] = {f"speed Q × {BEST_FACTOR} (best match)": BEST_MATCH}
CHANGES: Mapping[str, Filters] = {"forgetting": REPAIRED, **FITTED}
COLUMNS: Mapping[str, Filters] = {"as printed": PRINTED, "best match": BEST_MATCH}
"""Of the figures."""


def claim(
    sheet: Worksheet,
    source: str,
    statement: str,
    paper: Any,
    rule: Rule,
    measure: Callable[[Filters], Any],
    changes: Mapping[str, Filters] = FITTED,
) -> None:
    """Judge one measure on the filters as printed, and on each changed set."""
    changed = {change: measure(filters) for change, filters in changes.items()}
    sheet.claim(source, statement, paper, rule, measure(PRINTED), changed)
