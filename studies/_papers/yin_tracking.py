"""Yin et al.: whether the drive follows its reference, and the speed loop's frequency response."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ...blocks import Block
from ...diagrams import FrequencyResponse, frequency_response
from ...diagrams._linear import draw_bode
from .._drives.yin_tests import HIGH, LOW, PI, SLEW, YinTest, yin_diagram
from .claims import below, near, within_factor
from .worksheet import Worksheet, draw, within
from .yin_filters import BEST_MATCH, COLUMNS, PRINTED, Filters, claim
from .yin_peaks import PAPER_DIP
from .yin_runs import HEAVY_LOAD, TESTS, Trace, dip

_DWELL = 2.0  # s at each speed
_SETTLED = 0.2  # s at the end of a stage, over which its speed is judged
_FREQUENCIES = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24])  # Hz
_SMALL_SWING = 0.5  # mechanical rad/s, of the Bode plot's reference
_LARGE_SWING = 4 * PI  # mechanical rad/s; the 8π of Fig. 18
_LAG = 45  # degrees, at which the paper reads the bandwidth


class Stages(NamedTuple):
    test: YinTest
    ends: list[tuple[float, float]]
    """When each stage ends, and at what speed."""


def staged(*speeds: float, slope: float = math.inf) -> Stages:
    """A test that moves from each speed to the next."""
    points: list[tuple[float, float]] = []
    ends = [(_DWELL, speeds[0])]
    for speed in speeds[1:]:
        start, before = ends[-1]
        arrival = start + abs(speed - before) / slope
        points += [(start, before), (arrival, speed)]
        ends.append((arrival + _DWELL, speed))
    return Stages(YinTest(speeds[0], (1.5, ends[-1][0]), tuple(points)), ends)


_STAGED = {
    "Fig. 5": ("steps to 100π, 10π, 50π", staged(HIGH, LOW, 50 * PI)),
    "Fig. 12": ("six speeds, 2π to 100π", staged(*PI * np.array([2, 40, 80, 100, 60, 20]), slope=SLEW)),
    "Fig. 13": ("steps to 2π, 10π", staged(2 * PI, LOW)),
    "Fig. 15": ("a start to 1π", Stages(YinTest(PI, (1.5, 3.0)), [(3.0, PI)])),
    "Fig. 16": ("rated load at 1π", Stages(TESTS["load step 1pi"], [(5.0, PI)])),
}
_DRAWN = {source: (what, stages.test) for source, (what, stages) in _STAGED.items()} | {
    "Fig. 6": ("10 N m at 2.5 s", TESTS[HEAVY_LOAD]),
    "Fig. 14": ("the encoder fails at 2.5 s", TESTS["encoder loss"]),
    "Fig. 19": ("a reversal", TESTS["reversal"]),
}
_FIGURES = {
    "range": ("Figs 5, 12, 13 and 19: speed steps and range", 0.0, ("Fig. 5", "Fig. 12", "Fig. 13", "Fig. 19")),
    "holding": ("Figs 6, 14, 15 and 16: holding a speed", 2.0, ("Fig. 6", "Fig. 14", "Fig. 15", "Fig. 16")),
}
"""The title, the time from which each is drawn, and its rows."""


def tracking(sheet: Worksheet) -> None:
    @functools.cache
    def run(source: str, block: Block) -> Trace:
        return Trace(_DRAWN[source][1], block)

    def worst_miss(source: str, filters: Filters) -> float:
        trace = run(source, filters["MC"])
        ends = _STAGED[source][1].ends
        misses = [abs(trace.speed[within(trace.t, end - _SETTLED, end)] / wanted - 1).mean() for end, wanted in ends]
        return 100 * float(max(misses))

    def departure(filters: Filters) -> float:
        trace = run("Fig. 14", filters["MC"])
        return 100 * trace.peak(trace.speed / HIGH - 1)

    for source, (what, _) in _STAGED.items():
        statement = f"Speed off its reference with MC, at the end of the worst stage (%): {what}"
        claim(sheet, source, statement, "tracks", below(10), functools.partial(worst_miss, source))
    paper = (PAPER_DIP, 0.4)
    statement = "MC's dip (rad/s) / time back to 1% (s) after 10 N m"
    claim(sheet, "Fig. 6", statement, paper, within_factor(paper, 2), lambda filters: dip(filters["MC"]))
    claim(sheet, "Fig. 14", "MC's greatest speed change once the encoder fails (%)", "stable", below(2), departure)

    for name, (title, start, sources) in _FIGURES.items():
        caption = f"{title}. The reference, the speed and its estimate, with MC in the loop."
        cells = [(source, column) for source in sources for column in COLUMNS]
        with sheet.figure(name, caption, len(sources), len(COLUMNS), sharex=False) as panels:
            for panel, (source, column) in zip(panels, cells, strict=True):
                title = f"{source}: {_DRAWN[source][0]}, {column}"
                draw_speeds(panel, run(source, COLUMNS[column]["MC"]), start, title)


def draw_speeds(panel: Axes, trace: Trace, start: float, title: str) -> None:
    shown = trace.t >= start
    t = trace.t[shown]
    label = "speed (el. rad/s)"
    draw(panel, label, t, {"estimate": trace.estimate[shown], "speed": trace.speed[shown]}, title)
    draw(panel, label, t, {"reference": trace.reference[shown]}, color="black", linestyle="--", linewidth=0.8)


def _response(block: Block, output: str, frequencies: Any, swing: float, **options: Any) -> FrequencyResponse:
    """From the reference, about 50π rad/s."""
    settle = 2.0 if swing == _SMALL_SWING else None  # a large swing takes long to settle
    drive = yin_diagram(YinTest(50 * PI, (0.0, 0.0)), block, **options)
    return frequency_response(drive, "reference.y", output, frequencies, amplitude=swing, at=2.0, settle=settle)


def _bandwidth(found: FrequencyResponse) -> float:
    past = int(np.argmax(found.phase < -_LAG))
    if not past:
        return math.nan
    around = slice(past - 1, past + 1)
    return float(np.interp(_LAG, -found.phase[around], found.frequencies[around]))


def _fidelity(filters: Filters) -> float:
    estimate = _response(filters["MC"], "estimator.speed", 8.0, _LARGE_SWING)
    true = _response(filters["MC"], "motor.speed", 8.0, _LARGE_SWING)
    return float(abs(estimate.response[0] / true.response[0]))


def speed_loop(sheet: Worksheet) -> None:
    @functools.cache
    def bode(block: Block, **options: Any) -> FrequencyResponse:
        return _response(block, "motor.speed", _FREQUENCIES, _SMALL_SWING, **options)

    statement = f"Frequency at which the speed lags its reference by {_LAG}°, with MC (Hz)"
    claim(sheet, "Fig. 17", statement, 8, near(8, 0.25), lambda filters: _bandwidth(bode(filters["MC"])))
    claim(sheet, "Fig. 18", "Swing of MC's estimate over that of the speed, at 8 Hz", 1, near(1, 0.1), _fidelity)
    curves = {
        "MC as printed": bode(PRINTED["MC"]),
        "MC, best match": bode(BEST_MATCH["MC"]),
        "encoder": bode(PRINTED["MC"], encoder_until=1e3),
    }
    sheet.table(
        "The speed loop at 50π rad/s; its PI is designed for 8 Hz with an encoder",
        {
            name: {f"{_LAG}° of lag at (Hz)": _bandwidth(found), "greatest gain (dB)": found.gain.max()}
            for name, found in curves.items()
        },
    )
    caption = "Fig 17: from the speed reference to the true speed. The filters lag, so their loops peak."
    with sheet.figure("bode", caption, 2, height=2.3) as panels:
        for name, found in curves.items():
            draw_bode(panels, found, label=name)
