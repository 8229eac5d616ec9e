"""Yin et al.: the tests scored by their peak error, and the appendix. Speeds are electrical, as in the paper."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ...estimators import analysis
from .._drives.yin_tests import ONSET, SCORED, YIN_TESTS, peak_error, run_test, speed_error, yin_diagram
from .claims import above, below, falling, near, within_factor
from .worksheet import Worksheet, draw, scale_beyond, step_costs
from .yin_filters import CHANGES, COMPARED, PRINTED, SHOWN, Filters, claim
from .yin_tracking import speed_loop, tracking

CITATION = (
    "Z. Yin, G. Li, Y. Zhang, J. Liu, X. Sun and Y. Zhong, “A Speed and Flux Observer of Induction Motor Based on "
    "Extended Kalman Filter and Markov Chain”, 2017. Speeds are in electrical rad/s. As printed, the Markov matrix of "
    "MC-MM-EKF (MC) collapses onto its first member, so that member alone is run as MC in the claims. "
    "The change “forgetting” mixes a tenth of the prior back in at each tick, and MC has it "
    "in the tables and figures. “Speed Q × 4” reads the paper's variances as those of the mechanical speed."
)

PAPER: list[tuple[str, str, tuple[float, float, float] | None]] = [
    ("Fig. 7", "pulse 1 ms HI", (30, 10, 5)),
    ("Fig. 7", "pulse 1 ms DEC", (35, 13, 8)),
    ("Fig. 7", "pulse 1 ms LO", (20, 10, 6)),
    ("Fig. 9", "state error HI", (30, 6, 3.5)),
    ("Fig. 9", "state error DEC", (40, 11, 6)),
    ("Fig. 9", "state error LO", (25, 6, 3)),
    ("Fig. 19", "reversal", None),
    ("Fig. 23", "1.3 Rs", None),
    ("Fig. 24", "1.3 Lm", (1.5, 1.3, 1)),
    ("Fig. 25", "1.3 Rr", (2, 1.6, 1.2)),
    ("Fig. 26", "state error HI", (12, 8, 5)),
    ("Fig. 27", "pulse 1 ms HI", (11, 7, 4)),
    ("Fig. 28", "slow ramp", (5, 3.7, 2)),
    ("Fig. 29", "fast ramp", (15, 11, 6)),
    ("Fig. 30", "load step 100pi", (17, 13, 9)),
    ("Fig. 31", "load step 10pi", (7, 5.7, 4)),
]
"""The peak errors of EKF, IMM and MC, where the text gives them. From Fig. 12 on they are measured on hardware."""

_PLACES = ("HI", "DEC", "LO")
_FIGURES = {
    "pulse": ("Fig 7: 2 A on the measured current for 1 ms", [f"pulse 1 ms {at}" for at in _PLACES]),
    "state-error": ("Fig 9: 1 A added to the filter's state", [f"state error {at}" for at in _PLACES]),
    "parameters": ("Figs 23 to 25: a wrong parameter at 2π rad/s", ["1.3 Rs", "1.3 Lm", "1.3 Rr"]),
    "ramps": ("Figs 19, 28 and 29: reversal and ramps", ["reversal", "slow ramp", "fast ramp"]),
    "load": ("Figs 16, 30 and 31: a step of rated load", [f"load step {n}pi" for n in (100, 10, 1)]),
}


def experiments(sheet: Worksheet) -> None:
    _markov_matrix(sheet)
    _peak_errors(sheet)
    tracking(sheet)
    speed_loop(sheet)
    _cost(sheet)
    _appendix(sheet)
    for name, (title, tests) in _FIGURES.items():
        caption = f"{title}. The error of each filter in its own loop; the scale is logarithmic beyond ±1."
        with sheet.figure(name, caption, len(tests), sharex=False) as panels:
            for panel, test in zip(panels, tests, strict=True):
                for label, block in SHOWN.items():
                    result = run_test(YIN_TESTS[test], block)
                    t, error = result["motor.speed"].t, speed_error(result)
                    rows = t >= ONSET - 0.05
                    draw(panel, "error (el. rad/s)", t[rows], {label: error[rows]}, test, linewidth=0.7)
                scale_beyond(panel, 1)


def _markov_matrix(sheet: Worksheet) -> None:
    def leaving(forgetting: float) -> float:
        drive = yin_diagram(YIN_TESTS["steady 100pi"], SHOWN["MC"].replace(forgetting=forgetting))
        matrix = drive.run(ONSET, log="estimator.transition", progress=False)["estimator.transition"]
        return float(matrix.between(0.05, ONSET).values[:, :, 1:].max())

    statement = "Greatest chance of a transition to member 2 or 3, from 50 ms on"
    sheet.claim("(26)", statement, "keeps tuning", above(1e-6), leaving(0.0), {"forgetting": leaving(0.1)})


def _geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def _peak_errors(sheet: Worksheet) -> None:
    wanted = [(test, block) for test in YIN_TESTS for block in SHOWN.values()]
    wanted += [(test, each[name]) for _, test, _ in PAPER for each in (PRINTED, *CHANGES.values()) for name in COMPARED]
    wanted = list(dict.fromkeys(wanted))
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        peaks = dict(zip(wanted, pool.map(lambda job: peak_error(YIN_TESTS[job[0]], job[1]), wanted), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for the queue

    def three(test: str) -> Any:
        return lambda filters: [peaks[test, filters[name]] for name in COMPARED]

    for source, test, paper in PAPER:
        claim(
            sheet,
            source,
            f"Order of the peaks of EKF / IMM / MC: {test}",
            paper or "falling",
            falling(0.1),
            three(test),
        )

    def alike(filters: Filters) -> Any:
        return sum(within_factor(paper, 2).test(three(test)(filters)) for _, test, paper in PAPER if paper)

    count = [sum(paper is not None for _, _, paper in PAPER)] * 3
    statement = "How many of those peaks are within a factor of 2 of the paper's, for EKF / IMM / MC"
    claim(sheet, "Secs. IV, V", statement, count, near(count, 0), alike)
    numbered = {test: paper for _, test, paper in reversed(PAPER) if paper}  # the simulated figure, where there are two

    def ratios(filters: Filters, tests: list[str], over: str, under: str) -> list[float]:
        return [peaks[test, filters[over]] / peaks[test, filters[under]] for test in tests]

    steady = [f"{fault} {at}" for fault in ("pulse 1 ms", "state error") for at in ("HI", "LO")]
    statement = "IMM's error over EKF's after a fault at constant speed: pulse HI / LO, state error HI / LO"
    printed = [numbered[test][1] / numbered[test][0] for test in steady]
    claim(sheet, "Figs. 7, 9", statement, printed, below(0.9), lambda each: ratios(each, steady, "IMM", "EKF"))
    mean = _geometric_mean([paper[2] / paper[1] for paper in numbered.values()])
    statement = f"MC's error over IMM's, geometric mean of the {len(numbered)} tests with figures"
    claim(
        sheet,
        "Sec. VI",
        statement,
        mean,
        below(0.9),
        lambda each: _geometric_mean(ratios(each, [*numbered], "MC", "IMM")),
    )
    rows = {test: {name: peaks[test, block] for name, block in SHOWN.items()} for test in YIN_TESTS}
    means = {name: _geometric_mean([rows[test][name] for test in SCORED]) for name in SHOWN}
    for test, paper in numbered.items():
        rows[test]["the paper's MC"] = paper[2]
    rows["geometric mean, without decel"] = means
    sheet.table("Peak speed error (el. rad/s), the worst of four noise seeds", rows)


def _cost(sheet: Worksheet) -> None:
    costs = step_costs(SHOWN, SHOWN["EKF"].motor, 250e-6)
    for over, under, paper in (("IMM", "EKF", 155 / 50), ("MC", "IMM", 160 / 155)):
        statement = f"Cost of a step of {over} over one of {under}"
        sheet.claim("Sec. V", statement, paper, near(paper, 0.25), costs[over] / costs[under])
    sheet.table(
        "Cost of a compiled step on this computer",
        {name: {"µs": cost, "over EKF": cost / costs["EKF"]} for name, cost in costs.items()},
    )


def _appendix(sheet: Worksheet) -> None:
    log = ["controller.voltage", "estimator", "estimator.state", "estimator.innovation_covariance"]
    test = YIN_TESTS["load step 100pi"]
    found = analysis.yin_conditions(yin_diagram(test, SHOWN["EKF"]).run(3.5, log=log, progress=False), start=0.6)
    sheet.claim(
        "(A-23)", "Greatest Δ_k of the EKF, over a start and a load step", "at most 1", below(1), found.delta.max()
    )
    least = [found.transition_determinant.min(), found.gramian[:, 0].min()]
    sheet.claim("(A-24), (A-26)", "Least det G_k / least eigenvalue of the Gramian", "positive", above(0), least)
