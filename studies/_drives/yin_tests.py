"""The tests of Yin et al., each scored by its peak speed error. Speeds here are electrical, as in the paper."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import blocks, estimators
from ...blocks import Block, Motor, Value
from ...blocks._drive import inverse_clarke
from ...diagrams import Diagram, Result, SimulationError
from .field_orientation import add_wired
from .paper_drives import yin_drive

PI = math.pi
HIGH = 100 * PI
LOW = 10 * PI
ONSET = 2.5  # s: when faults and load steps come
RATED_LOAD = 7.45
SEEDS = 4
SLEW = 25 * PI  # rad/s^2, of the paper's Fig. 20; it gives none for the decelerations of Figs. 7 and 9
_AFTERMATH = 0.35  # s for which the error is watched after a fault

PAPER_FIGURES = {
    "pulse 10 ms HI": 4,
    "pulse 10 ms DEC": 8,
    "pulse 10 ms LO": 6,
    "state error HI": 3.5,
    "state error DEC": 6,
    "state error LO": 3,
    "1.3 Lm": 1,
    "1.3 Rr": 1.2,
    "slow ramp": 2,
    "fast ramp": 6,
    "load step 100pi": 9,
    "load step 10pi": 4,
}
"""The least peak errors that the paper gives. It does not say how long its pulses last; these are the longest."""


@dataclass(frozen=True)
class YinTest:
    """The motor is magnetised until 0.5 s and at `speed` by 1 s; `then` holds further (time, speed) points."""

    speed: float
    window: tuple[float, float]
    then: tuple[tuple[float, float], ...] = ()
    load: float = 0.0
    """A standing load, ramped in from 1 to 1.5 s."""
    load_step: float = 0.0
    pulse: float = 0.0
    """For how long 2 A is added to the measured alpha current."""
    state_error: bool = False
    spread: float = 0.0
    """The onsets of a fault are spread over this time, one for each noise seed."""
    belief: dict[str, float] = field(default_factory=dict)
    """Factors on the estimator's parameters."""
    encoder_fails: bool = False
    plant: dict[str, float] = field(default_factory=dict)
    """Factors on the plant's resistances."""


def _tests() -> dict[str, YinTest]:
    fault = (ONSET, 2.85)
    places = {
        "HI": YinTest(HIGH, fault, spread=0.01),
        "DEC": YinTest(HIGH, fault, ((2.0, HIGH), (2.0 + (HIGH - LOW) / SLEW, LOW)), spread=0.02),
        "LO": YinTest(LOW, fault, spread=0.1),
    }
    widths = {"1 sample": 250e-6, "1 ms": 1e-3, "10 ms": 1e-2}

    def ramps(slope: float, dwell: float, end: float) -> YinTest:
        rise = HIGH / 2 / slope
        times = np.cumsum([ONSET, rise, dwell, rise])
        points = tuple(zip(map(float, times), (HIGH / 2, HIGH, HIGH, HIGH / 2), strict=True))
        return YinTest(HIGH / 2, (ONSET, end), points, load=0.8 * RATED_LOAD)

    return {
        "steady 100pi": YinTest(HIGH, (ONSET, 3.0)),
        "steady 10pi": YinTest(LOW, (ONSET, 3.0)),
        "decel, no fault": places["DEC"],
        **{f"pulse {n} {at}": replace(t, pulse=width) for n, width in widths.items() for at, t in places.items()},
        **{f"state error {at}": replace(test, state_error=True) for at, test in places.items()},
        **{f"1.3 {name}": YinTest(2 * PI, (3.0, 5.0), belief={name: 1.3}) for name in ("Rs", "Lm", "Rr")},
        "slow ramp": ramps(12 * PI, 0.5, 12.0),
        "fast ramp": ramps(100 * PI, 1.0, 5.0),
        "load step 100pi": YinTest(HIGH, (ONSET, 3.5), load_step=RATED_LOAD),
        "load step 10pi": YinTest(LOW, (ONSET, 3.5), load_step=RATED_LOAD),
        "reversal": YinTest(HIGH, (ONSET, 5.0), ((ONSET, HIGH), (4.5, -HIGH))),
        "load step 1pi": YinTest(PI, (ONSET, 5.0), load_step=RATED_LOAD),
        "encoder loss": YinTest(HIGH, (ONSET, 3.5), load=RATED_LOAD, encoder_fails=True),
    }


YIN_TESTS = _tests()
SCORED = [name for name in YIN_TESTS if name != "decel, no fault"]
"""The tests of the geometric mean."""


def yin_diagram(test: YinTest, estimator: str | Block, seed: int = 0, **options: Any) -> Diagram:
    """One test's drive. `seed` picks the fault's onset; give it to `run` too. Options go to `sensorless_drive`."""
    motor = Motor.load("yin-1100w")
    onset = ONSET + test.spread * (seed % SEEDS) / SEEDS
    block = estimators.create(estimator, motor) if isinstance(estimator, str) else estimator
    changes = {name: factor * getattr(motor, name) for name, factor in test.belief.items()}
    if "Lm" in changes:  # the leakages stay; otherwise 1.3 Lm would exceed Ls
        changes |= {name: getattr(motor, name) + changes["Lm"] - motor.Lm for name in ("Ls", "Lr")}
    if changes:
        block = block.replace(**{f"motor.{name}": value for name, value in changes.items()})
    if test.state_error:
        states = np.shape(getattr(block, "_members", [block])[0].x0)[0]
        block = block.replace(state_error=np.eye(states)[1], state_error_time=onset)
    points = [(0.5, 0.0), (1.0, test.speed), *test.then]
    points += points[-1:] * (6 - len(points))  # the same length for all, so that they share their machine code
    own = {
        "reference": blocks.Profile([t for t, _ in points], [speed / motor.pole_pairs for _, speed in points]),
        "load": blocks.Profile([1, 1.5, ONSET, ONSET], [0, test.load, test.load, test.load + test.load_step]),
        "current_fault": blocks.Fault(onset, test.pulse or 1.0, size=np.array([2, -1, -1]) * bool(test.pulse)),
        "encoder_until": ONSET if test.encoder_fails else None,
    }
    own |= {f"plant.{name}": factor * getattr(motor, name) for name, factor in test.plant.items()}
    return yin_drive(motor, block, **own | options)


def with_soft_pulse(drive: Diagram, start: float, size: Value, edge: float, hold: float) -> Diagram:
    """A test's drive, in which the measured current gets a pulse of this space vector with sloping edges."""
    times = start + np.cumsum([0, edge, hold, edge])
    pulse = drive.add("pulse", blocks.Profile(times, np.outer([0, 1, 1, 0], inverse_clarke(np.asarray(size)))))
    drive.remove("fault")
    added = blocks.Sum("++", period=drive.get("controller.period"))
    drive.connect(add_wired(drive, "fault", added, u1="sensor.y", u2=pulse.y).y, "clarke.u")
    return drive


def soft_pulse_error(
    estimator: str | Block, speed: float, size: Value, edge: float, hold: float, seed: int = 0, start: float = ONSET
) -> float:
    """The peak error at a steady speed, during such a pulse and for a while after; infinite if the run diverges."""
    drive = with_soft_pulse(yin_diagram(YinTest(speed, (start, math.inf)), estimator), start, size, edge, hold)
    stop = start + 2 * edge + hold + _AFTERMATH
    try:
        result = drive.run(stop, log=["motor.speed", "estimator.speed"], seed=seed, progress=False)
    except SimulationError:
        return math.inf
    return float(np.abs(speed_error(result)[result["motor.speed"].t >= start]).max())


def speed_error(result: Result) -> np.ndarray[Any, Any]:
    """Estimate minus truth, in electrical rad/s."""
    return 2 * (result["estimator.speed"].values - result["motor.speed"].values)


def run_test(test: YinTest, estimator: str | Block, seed: int = 0, **options: Any) -> Result:
    """The true and the estimated speed, to the end of the test's window."""
    drive = yin_diagram(test, estimator, seed, **options)
    return drive.run(test.window[1], log=["motor.speed", "estimator.speed"], seed=seed, progress=False)


def peak_error(test: YinTest, estimator: str | Block, seeds: range = range(SEEDS), **options: Any) -> float:
    """The worst over the seeds, in the test's window; infinite if a run diverges."""
    worst = 0.0
    for seed in seeds:
        try:
            result = run_test(test, estimator, seed, **options)
        except SimulationError:
            return math.inf
        worst = max(worst, np.abs(speed_error(result)[result["motor.speed"].t >= test.window[0]]).max())
    return float(worst)
