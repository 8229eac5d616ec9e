"""The filters that Yin's tests compare, in the paper's form and after each stated change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...blocks import Motor
from ...estimators import EKF5, IMMEKF, MCMMEKF, MMEKF, RobustEKF
from .claims import Rule
from .worksheet import Worksheet

Filters = Mapping[str, Any]
COMPARED = ("EKF", "IMM", "MC")
_MOTOR = Motor.load("yin-1100w")

SHOWN: Filters = {
    "EKF": EKF5.published(_MOTOR),
    "MM": MMEKF.published(_MOTOR),
    "IMM": IMMEKF.published(_MOTOR),
    "MC": MCMMEKF.published(_MOTOR),
    "robust-ekf": RobustEKF(_MOTOR),
}
# As printed, the Markov matrix collapses onto the first member for good. `forgetting=0` shows that, but its floor
# under the probabilities lets a large fault undo it, so the first member stands in for the printed bank.
PRINTED: Filters = {**SHOWN, "MC": SHOWN["EKF"].replace(Q=SHOWN["MC"].Q[0], R=SHOWN["MC"].R[0])}
CHANGES: Mapping[str, Filters] = {
    "forgetting": SHOWN,
    # The paper's variances would be these if its state were the mechanical speed.
    "also speed Q × 4": {name: SHOWN[name].replace(Q=SHOWN[name].Q * np.array([1, 1, 1, 1, 4])) for name in COMPARED},
}


def claim(
    sheet: Worksheet, source: str, statement: str, paper: Any, rule: Rule, measure: Callable[[Filters], Any]
) -> None:
    """Judge one measure on the paper's filters, and on each changed set."""
    changed = {change: measure(filters) for change, filters in CHANGES.items()}
    sheet.claim(source, statement, paper, rule, measure(PRINTED), changed)
