"""Yin et al.: whether the drive follows its reference, and the speed loop's frequency response."""

import functools
import math
from typing import Any

import numpy as np

from ...blocks._base import Array
from ...diagrams import FrequencyResponse, frequency_response
from ...diagrams._linear import draw_bode
from .._drives.yin_tests import HIGH, LOW, ONSET, PI, YIN_TESTS, YinTest, run_test, yin_diagram
from .claims import below, falling, near, within_factor
from .worksheet import Worksheet, draw, within
from .yin_filters import COMPARED, SHOWN, claim

_DWELL = 2.0  # s at each speed
_FREQUENCIES = np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24])


def _stages(*speeds: float, slope: float = math.inf) -> tuple[YinTest, list[tuple[float, float]]]:
    """A test that moves from each speed to the next, and when each stage ends."""
    points: list[tuple[float, float]] = []
    ends = [(_DWELL, speeds[0])]
    for speed in speeds[1:]:
        start, before = ends[-1]
        points += [(start, before), (start + abs(speed - before) / slope, speed)]
        ends.append((points[-1][0] + _DWELL, speed))
    return YinTest(speeds[0], (1.5, ends[-1][0]), tuple(points)), ends


_STAGED = {
    "Fig. 5": ("steps to 100π / 10π / 50π", *_stages(HIGH, LOW, 50 * PI)),
    "Fig. 12": (
        "ramps to 2π / 40π / 80π / 100π / 60π / 20π",
        *_stages(*PI * np.array([2, 40, 80, 100, 60, 20]), slope=25 * PI),
    ),
    "Fig. 13": ("steps to 2π / 10π", *_stages(2 * PI, LOW)),
    "Fig. 15": ("a start to 1π", YinTest(PI, (1.5, 3.0)), [(3.0, PI)]),
    "Fig. 16": ("a step of rated load at 1π", YIN_TESTS["load step 1pi"], [(5.0, PI)]),
}


def tracking(sheet: Worksheet) -> None:
    @functools.cache
    def speeds(test: int, block: Any) -> tuple[Array, Array, Array]:
        result = run_test(tests[test], block)
        return result["motor.speed"].t, 2 * result["motor.speed"].values, 2 * result["estimator.speed"].values

    def misses(test: int, ends: list[tuple[float, float]], block: Any) -> list[float]:
        t, speed, _ = speeds(test, block)
        return [100 * abs(speed[within(t, end - 0.2, end)] / wanted - 1).mean() for end, wanted in ends]

    tests = [test for _, test, _ in _STAGED.values()]
    tests += [YinTest(HIGH, (ONSET, 4.0), load_step=10.0), YIN_TESTS["encoder loss"]]
    tests.append(_stages(HIGH, 2 * PI, 50 * PI, slope=25 * PI)[0])
    load, encoder, sweep = range(len(_STAGED), len(tests))
    for n, (source, (what, _, ends)) in enumerate(_STAGED.items()):
        statement = f"MC: speed off its reference after {what} (%)"
        claim(sheet, source, statement, "tracks", below(10), lambda each, n=n, ends=ends: misses(n, ends, each["MC"]))  # type: ignore[misc]

    def dip(filters: Any) -> tuple[float, float]:
        t, speed, _ = speeds(load, filters["MC"])
        return HIGH - speed[t > ONSET].min(), t[abs(speed - HIGH) > 0.01 * HIGH][-1] - ONSET

    def departure(filters: Any) -> float:
        t, speed, _ = speeds(encoder, filters["MC"])
        return float(100 * abs(speed[t > ONSET] / HIGH - 1).max())

    def peaks(filters: Any) -> list[float]:
        runs = [speeds(sweep, filters[name]) for name in COMPARED]
        return [abs(estimate - speed)[t > _DWELL].max() for t, speed, estimate in runs]

    paper = (HIGH - 300, 0.4)
    claim(sheet, "Fig. 6", "MC: dip (rad/s) / time back to 1% (s) after 10 N m", paper, within_factor(paper, 2), dip)
    claim(sheet, "Fig. 14", "MC: greatest speed change once the encoder fails (%)", "stable", below(2), departure)
    claim(sheet, "Fig. 20", "Peak error of EKF / IMM / MC: 100π to 2π to 50π", "falling", falling(0.1), peaks)
    titles = [f"{source}: {what}" for source, (what, _, _) in _STAGED.items()]
    titles += ["Fig. 6: 10 N m at 2.5 s", "Fig. 14: the encoder fails at 2.5 s", "Fig. 20: ramps at 25π rad/s²"]
    for name, title, shown in (
        ("range", "Figs 5, 12, 13 and 20: speed steps and range", [0, 1, 2, sweep]),
        ("holding", "Figs 6, 14, 15 and 16: holding a speed", [load, encoder, 3, 4]),
    ):
        with sheet.figure(name, f"{title}. The true speed, with each filter in the loop.", 4, sharex=False) as panels:
            for panel, test in zip(panels, shown, strict=True):
                for label, block in SHOWN.items():
                    t, speed, _ = speeds(test, block)
                    rows = t >= (0.0 if name == "range" else 2.0)
                    draw(panel, "speed (el. rad/s)", t[rows], {label: speed[rows]}, titles[test], linewidth=0.8)


def speed_loop(sheet: Worksheet) -> None:
    def response(block: Any, output: str, frequencies: Any, amplitude: float, **options: Any) -> FrequencyResponse:
        settle = 2.0 if amplitude < 1 else None  # a large swing takes long to settle
        drive = yin_diagram(YinTest(50 * PI, (0.0, 0.0)), block, **options)
        return frequency_response(drive, "reference.y", output, frequencies, amplitude=amplitude, at=2.0, settle=settle)

    @functools.cache
    def bode(block: Any) -> FrequencyResponse:
        return response(block, "motor.speed", _FREQUENCIES, 0.5)

    def bandwidth(found: FrequencyResponse) -> float:
        past = int(np.argmax(found.phase < -45))
        if not past:
            return math.nan
        return float(np.interp(45, -found.phase[past - 1 : past + 1], found.frequencies[past - 1 : past + 1]))

    def fidelity(block: Any) -> float:
        estimate, true = (response(block, f"{name}.speed", 8.0, 4 * PI).response[0] for name in ("estimator", "motor"))
        return float(abs(estimate / true))

    statement = "MC: frequency at which the speed lags its reference by 45° (Hz)"
    claim(sheet, "Fig. 17", statement, 8, near(8, 0.25), lambda filters: bandwidth(bode(filters["MC"])))
    statement = "MC: swing of the estimate over that of the speed, at 8 Hz"
    claim(sheet, "Fig. 18", statement, 1, near(1, 0.1), lambda filters: fidelity(filters["MC"]))
    curves = {name: bode(block) for name, block in SHOWN.items()}
    curves["encoder"] = response(SHOWN["EKF"], "motor.speed", _FREQUENCIES, 0.5, encoder_until=1e3)
    sheet.table(
        "The speed loop at 50π rad/s; its PI is designed for 8 Hz with an encoder",
        {
            name: {"45° of lag at (Hz)": bandwidth(found), "greatest gain (dB)": found.gain.max()}
            for name, found in curves.items()
        },
    )
    caption = (
        "Fig 17: from the speed reference to the true speed. The paper's filters lag, so their loops peak. "
        "The three banks lie on one curve, and robust-ekf on the encoder's."
    )
    with sheet.figure("bode", caption, 2, height=2.3) as panels:
        for name, found in curves.items():
            draw_bode(panels, found, label=name)
