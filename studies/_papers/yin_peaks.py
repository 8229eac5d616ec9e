"""Yin et al.: the tests that rank the filters by their peak speed error, and how the ranking depends on the setup."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...estimators import MMEKF
from .._drives.yin_tests import HIGH, ONSET
from .claims import falling, within_factor
from .worksheet import Worksheet, draw, scale_beyond
from .yin_filters import (
    BEST_FACTOR,
    BEST_MATCH,
    CHANGES,
    COLUMNS,
    MOTOR,
    PRINTED,
    REPAIRED,
    SWITCHING_FACTOR,
    Filters,
    WideSwitching,
    claim,
    with_speed_noise,
)
from .yin_runs import HOT_STATOR, dip, upset, worst_peaks


class Ranking(NamedTuple):
    source: str
    test: str
    peaks: tuple[float, float, float] | None = None
    """Of EKF, IMM and MC, where the text gives them."""


# Figs. 26 and 27 repeat two simulated tests on hardware. Each is one run here, beside the simulated figures.
RANKINGS = [
    Ranking("Figs. 7, 27", "pulse 1 ms HI", (30, 10, 5)),
    Ranking("Fig. 7", "pulse 1 ms DEC", (35, 13, 8)),
    Ranking("Fig. 7", "pulse 1 ms LO", (20, 10, 6)),
    Ranking("Figs. 9, 26", "state error HI", (30, 6, 3.5)),
    Ranking("Fig. 9", "state error DEC", (40, 11, 6)),
    Ranking("Fig. 9", "state error LO", (25, 6, 3)),
    Ranking("Fig. 19", "reversal"),
    Ranking("Fig. 23", "1.3 Rs"),
    Ranking("Fig. 24", "1.3 Lm", (1.5, 1.3, 1)),
    Ranking("Fig. 25", "1.3 Rr", (2, 1.6, 1.2)),
    Ranking("Fig. 28", "slow ramp", (5, 3.7, 2)),
    Ranking("Fig. 29", "fast ramp", (15, 11, 6)),
    Ranking("Fig. 30", "load step 100pi", (17, 13, 9)),
    Ranking("Fig. 31", "load step 10pi", (7, 5.7, 4)),
]
PAPER_DIP = HIGH - 300  # Fig. 6
CLEARLY = 0.1  # the share by which one error must be below another to count as smaller
_FACTORS = (1, 4, 10, BEST_FACTOR, 100)  # 4 reads the paper's variances as those of the mechanical speed
_LABELS = {f"1.3 {name}": f"1.3 {name} in the estimator" for name in ("Rs", "Lm", "Rr")}
_OPEN_READINGS = {
    _LABELS["1.3 Rs"]: "1.3 Rs",
    HOT_STATOR: HOT_STATOR,
    "the lag in DEC, with no fault": "decel, no fault",
    "a pulse of one sample, HI": "pulse 1 sample HI",
    "a pulse of 10 ms, HI": "pulse 10 ms HI",
    "a pulse of one sample, LO": "pulse 1 sample LO",
    "a pulse of 10 ms, LO": "pulse 10 ms LO",
}
_PLACES = ("HI", "DEC", "LO")
_FIGURES = {
    "pulse": ("Fig 7: 2 A on the measured current for 1 ms", [f"pulse 1 ms {at}" for at in _PLACES]),
    "state-error": ("Fig 9: 1 A added to the filter's state", [f"state error {at}" for at in _PLACES]),
    "parameters": ("Figs 23 to 25: a wrong parameter at 2π rad/s", ["1.3 Rs", HOT_STATOR, "1.3 Lm", "1.3 Rr"]),
    "ramps": ("Figs 19, 28 and 29: reversal and ramps", ["reversal", "slow ramp", "fast ramp"]),
    "load": ("Figs 16, 30 and 31: a step of rated load", [f"load step {n}pi" for n in (100, 10, 1)]),
}


def peaks(test: str, filters: Filters, **options: Any) -> list[float]:
    return [worst_peaks(test, block, **options).speed for block in filters.values()]


def rankings(sheet: Worksheet) -> None:
    for source, test, paper in RANKINGS:
        statement = f"Peak speed error of EKF / IMM / MC (rad/s): {_LABELS.get(test, test)}"
        claim(sheet, source, statement, paper or "falling", falling(CLEARLY), functools.partial(peaks, test), CHANGES)


def sensitivity(sheet: Worksheet) -> None:
    numbered = [ranking for ranking in RANKINGS if ranking.peaks]
    paper = np.array([ranking.peaks for ranking in numbered])

    def summary(ours: Any, depth: float) -> dict[str, float]:
        alike = np.sum(within_factor(paper, 2).test(ours), axis=0)
        ekf, imm, mc = np.transpose(ours)
        return {
            **{f"{name} near": count for name, count in zip(REPAIRED, alike, strict=True)},
            "IMM beats EKF": np.sum(imm < (1 - CLEARLY) * ekf),
            "MC beats IMM": np.sum(mc < (1 - CLEARLY) * imm),
            "dip of Fig. 6 (rad/s)": depth,
        }

    def measured(filters: Filters, **options: Any) -> dict[str, float]:
        ours = np.array([peaks(ranking.test, filters, **options) for ranking in numbered])
        return summary(ours, dip(filters["MC"], **options)[0])

    rows = {"the paper": summary(paper, PAPER_DIP), "as printed": measured(PRINTED)}
    for factor in _FACTORS:
        remark = " (best match)" if factor == BEST_FACTOR else ""
        rows[f"forgetting, speed Q × {factor}{remark}"] = measured(with_speed_noise(factor))
    wide = WideSwitching.published(MOTOR)
    for label, filters in (("forgetting", REPAIRED), ("best match", BEST_MATCH)):
        changed = {**filters, "MC": wide.replace(Q=filters["MC"].Q)}
        rows[f"{label}, D_ij = {SWITCHING_FACTOR} Q_j for i ≠ j"] = measured(changed)
    rows["forgetting, direct orientation"] = measured(REPAIRED, **{"control.orientation": "direct"})
    sheet.table(
        f"Sensitivity: in how many of the {len(numbered)} tests with figures a peak is within a factor of 2 of the "
        f"paper's, or {CLEARLY:.0%} below another filter's",
        rows,
    )


def open_readings(sheet: Worksheet) -> None:
    filters = {"EKF": REPAIRED["EKF"], "MM": MMEKF.published(MOTOR), "IMM": REPAIRED["IMM"], "MC": REPAIRED["MC"]}
    sheet.table(
        "Where the text can be read in several ways: peak speed error (rad/s), with the paper's Q and forgetting",
        {label: dict(zip(filters, peaks(test, filters), strict=True)) for label, test in _OPEN_READINGS.items()},
    )


def error_figures(sheet: Worksheet) -> None:
    for name, (title, tests) in _FIGURES.items():
        caption = f"{title}. The error of each filter in its own loop; the scale is logarithmic beyond ±1."
        if any(test.endswith("DEC") for test in tests):
            caption += " In DEC it is what the fault adds to the lag in the ramp."
        with sheet.figure(name, caption, len(tests), len(COLUMNS), sharex=False) as panels:
            cells = [(test, column) for test in tests for column in COLUMNS]
            for panel, (test, column) in zip(panels, cells, strict=True):
                for label, block in COLUMNS[column].items():
                    trace, error, _ = upset(test, block)
                    shown = trace.t >= ONSET - 0.05
                    lines = {label: error[shown]}
                    draw(panel, "error (el. rad/s)", trace.t[shown], lines, f"{test}, {column}", linewidth=0.7)
                scale_beyond(panel, 1)
