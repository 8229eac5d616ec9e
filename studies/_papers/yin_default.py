"""Our default estimator against the least peak errors in Yin et al., on their drive and on an imperfect one."""

from dataclasses import replace
from typing import Any

from ...estimators import RobustEKF
from .._drives import rough
from .._drives.yin_tests import PAPER_FIGURES, RATED_LOAD, YIN_TESTS, peak_error
from .worksheet import Worksheet
from .yin_filters import MOTOR

_LOADED_RR = replace(YIN_TESTS["1.3 Rr"], load=RATED_LOAD)  # with no load there is no slip, so Rr does not matter
_LATE = (8.0, 10.0)  # s, by when an excited drive has learnt Rr
_EXCITED = {"control.flux_perturbation": 0.03, "control.perturbation_frequency": 2.0}


def imperfections() -> dict[str, Any]:
    """The scorecard's errors of inverter, sensors and iron, as options of a drive. The parameters stay right."""
    sizes = rough.ErrorSizes()
    flaws = rough.corners(sizes)[0][0]._replace(Rs=1.0, Lm=1.0, leakage=1.0, inertia=1.0)
    return {
        "plant": rough.plant(MOTOR, flaws),
        "dead_time": (1 - sizes.compensated) * sizes.dead_time,
        "current_sensor.offset": flaws.offset * MOTOR.base.current,
        "current_sensor.gain_error": flaws.gain,
    }


def default_estimator(sheet: Worksheet) -> None:
    block = RobustEKF(MOTOR)
    drives = {"this drive": {}, "with imperfections": imperfections()}
    cases: dict[str, Any] = {name: (YIN_TESTS[name], figure, {}) for name, figure in PAPER_FIGURES.items()}
    cases["1.3 Rr, rated load"] = (_LOADED_RR, PAPER_FIGURES["1.3 Rr"], {})
    cases["1.3 Rr, rated load, flux excited"] = (replace(_LOADED_RR, window=_LATE), PAPER_FIGURES["1.3 Rr"], _EXCITED)
    rows = {}
    for name, (test, figure, options) in cases.items():
        ours = {drive: peak_error(test, block, **flaws, **options) for drive, flaws in drives.items()}
        rows[name] = {"the paper's MC": figure, **ours}
    clean, flawed = (sum(rows[name][drive] < figure for name, figure in PAPER_FIGURES.items()) for drive in drives)
    sheet.table(
        f"Our robust-ekf's peak speed error (rad/s), the worst of four noise seeds: below {clean} of the paper's "
        f"{len(PAPER_FIGURES)} figures, and below {flawed} with imperfections",
        rows,
    )
