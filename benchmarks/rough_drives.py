"""The default estimator on imperfect drives: the tables of docs/robust-ekf-figures.md, and the baseline's.

    python benchmarks/rough_drives.py [PART ...] [--recording FILE]

The parts are the functions in PARTS; all of them take about ten CPU-minutes. That page says which of these cases
were in view when the estimator was tuned. `benchmarks/peers/rough_recording.py` makes the recording.
"""

import argparse
import functools
import tempfile
import warnings

import numpy as np

from driveblocks import Motor, SimulationError, SlowBlockWarning, blocks, diagrams, estimators, studies
from driveblocks.blocks._drive import inverse_clarke
from driveblocks.studies._batch.scorecards import judged
from driveblocks.studies._drives import rough, yin_tests
from driveblocks.studies._drives.paper_drives import yin_drive
from driveblocks.studies._settings.knobs import assign

MOTORS = [
    Motor.load("alonge-750w"),
    Motor.load("motulator-2200w"),
    # The first is that of the Modelica Standard Library's IMC_withLosses, when warm. The others are made up.
    Motor(2, 0.2379, 0.1792, 0.072065, 0.072904, 0.070453, 0.24, blocks.Rated(400, 50, 32.85, 120.8), name="18.5 kW"),
    Motor(2, 0.048, 0.031, 0.02765, 0.02775, 0.027, 0.9, blocks.Rated(400, 50, 97, 355), name="55 kW"),
    Motor(2, 0.0075, 0.0055, 0.00772, 0.00774, 0.00755, 3.5, blocks.Rated(400, 50, 335, 1283), name="200 kW"),
]
# Made up, and first run once the tuning was final.
UNSEEN = [
    Motor(1, 2.3, 1.75, 0.343, 0.344, 0.334, 0.008, blocks.Rated(400, 50, 5.9, 9.9), name="3 kW, two poles"),
    Motor(3, 0.19, 0.135, 0.0405, 0.041, 0.039, 0.42, blocks.Rated(460, 60, 37, 179), name="22 kW, six poles, 60 Hz"),
    Motor(2, 0.0145, 0.0098, 0.01128, 0.01134, 0.011, 2.4, blocks.Rated(400, 50, 228, 848), name="132 kW"),
]
YIN = Motor.load("yin-1100w")
AVOID = {"control.avoid_zero_frequency": True}
EXCITE = {"control.flux_perturbation": 0.03, "control.perturbation_frequency": 2.0}
SIZES = rough.ErrorSizes()


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def graded(label, estimator="robust-ekf", motors=MOTORS, **arguments):
    grade = studies.scorecard(estimator, motors, per_source=0, workers=1, **arguments).grade()
    row(label, f"{grade.lost} of {grade.runs}", f"{grade.median:.2f}", f"{grade.percentile_95:.2f}")


def run(motor, flaws, point, seed=0, log=(), edit=None, **options):
    """One drive: its error in % of rated speed, and the result."""
    drive, asked = rough.rough_drive(motor, SIZES, **options), rough.course(motor, flaws, point)
    assign(drive, rough.changes(drive, motor, flaws, asked))
    if edit:
        edit(drive)
    log = ["motor.speed", "estimator.speed", *log]
    result = drive.run(asked.window[1], log=log, decimate=8, seed=seed, tolerance=1e-4, progress=False)
    return judged(result, motor, asked)[0], result


def drives():
    graded("Avoiding zero frequency", options=AVOID)
    graded("The corners, avoiding it", options=AVOID, corners=True)
    graded("Not avoiding it")


def other_drives():
    switched = {"inverter": "pwm", "period": 125e-6, "double_update": True}
    errors = {"dead_time": 3e-6, "device_drop": 1.5, "compensated": 0.5}
    graded("PWM at 125 us, 3 us and 1.5 V half compensated", drives=90, seed=2, errors=errors, options=AVOID | switched)
    graded("100 us", drives=90, seed=3, options=AVOID | {"period": 100e-6})
    graded("500 us, not compensated", drives=90, seed=4, errors={"compensated": 0}, options=AVOID | {"period": 500e-6})
    graded("Rr up to 20% off", drives=90, seed=5, errors={"Rr": 0.2}, options=AVOID)


def baseline():
    tuned = functools.partial(estimators.ReducedOrderObserver, adapt_Rs=True, bandwidth=30.0)
    for label, estimator in (("motulator's gain", "reduced-order-observer"), ("tuned", tuned)):
        graded(label, estimator)
        graded(f"{label}, avoiding zero frequency", estimator, options=AVOID)


def idle(motors=MOTORS):
    """Ten minutes with no load at 3% of rated speed, and then rated load; a corner for each motor."""
    flaws = [each._replace(inertia=1.0) for each, _ in rough.corners(SIZES)[::10]]
    point = rough.Point("idle", a=0.03, hold=600.0)
    row("After ten idle minutes", *(run(m, flaws[n % 4], point, **AVOID)[0] for n, m in enumerate(motors)))


def rotor_resistance():
    """Rr 30% high, at 30% of rated speed and rated load."""
    point = rough.Point("idle", a=0.3, hold=10.0)
    for label, options in (("No excitation", {}), ("3% at 2 Hz", EXCITE)):
        drawn = (rough.draw(SIZES, "idle", np.random.default_rng([1, n]))[0] for n in range(len(MOTORS)))
        row(label, *(run(m, f._replace(Rr=1.3), point, **options)[0] for m, f in zip(MOTORS, drawn, strict=True)))


def trust():
    """Without avoidance, so that some drives are lost."""
    counts = np.zeros((2, 2))
    lost = warned = 0
    for k in range(200):
        motor = MOTORS[k % 5]
        flaws, point = rough.draw(SIZES, rough.TESTS[k % 6], np.random.default_rng([1, k]))
        error, result = run(motor, flaws, point, k, ["estimator.speed_trusted"])
        scored = result["motor.speed"].t >= rough.course(motor, flaws, point).window[0]
        wrong = abs(result["estimator.speed"].values - result["motor.speed"].values)[scored] > 0.02 * motor.base.speed
        flagged = result["estimator.speed_trusted"].values[scored] == 0
        np.add.at(counts, (wrong.astype(int), flagged.astype(int)), 1)
        lost += np.isinf(error)
        warned += bool(np.isinf(error) and flagged[: wrong.argmax() + 1].any())
    right, wrong = counts[:, 1] / counts.sum(axis=1)
    print(f"flagged: {wrong:.0%} of the time with an error over 2%, {right:.0%} of the rest; {warned} of {lost} lost")


def faults():
    """The worst of six directions and noise seeds."""
    pulses = [
        (2, 5, 10),
        (2, 20, 50),
        (2, 0, 100),
        (2, 5, 500),
        (0.5, 5, 20),
        (0.5, 50, 100),
        (0.2, 0, 10),
        (0.2, 5, 50),
    ]
    directions = [np.array([np.cos(angle), np.sin(angle)]) for angle in np.arange(6) * np.pi / 6]
    for size, edge, hold in pulses:
        worst = [
            max(
                yin_tests.soft_pulse_error(name, speed, size * along, edge / 1e3, hold / 1e3, seed)
                for seed, along in enumerate(directions)
            )
            for speed in (yin_tests.HIGH, yin_tests.LOW)
            for name in ("robust-ekf", "mc-mm-ekf:published")
        ]
        row(size, edge, hold, *worst)


def large_faults():
    """10 A for 100 ms at 10 pi: the median and the worst of 12 directions at 5 onsets."""
    for edge in (0, 5, 20):
        peaks = [
            yin_tests.soft_pulse_error(
                "robust-ekf", yin_tests.LOW, 10 * np.array([np.cos(angle), np.sin(angle)]), edge / 1e3, 0.1, seed, start
            )
            for angle in np.arange(12) * np.pi / 6
            for seed, start in enumerate(2.5 + 0.013 * np.arange(5))
        ]
        row(edge, float(np.median(peaks)), max(peaks))


def yin_bank(motor):
    """The published bank, with its variances of current scaled to the motor."""
    published = estimators.MCMMEKF.published(motor)
    square = (motor.base.current / YIN.base.current) ** 2
    scales = np.array([square, square, 1, 1, 1])
    return published.replace(Q=published.Q * scales, R=np.multiply(published.R, square), P0=published.P0 * scales)


def random_fault(motor, estimator, seed, rounded, load):
    """The peak error in electrical rad/s, in Yin's drive. Currents are scaled from his motor's by the rated one."""
    random = np.random.default_rng(seed)

    def spread(least, most):
        return float(np.exp(random.uniform(np.log(least), np.log(most))))

    scale = motor.base.current / YIN.base.current
    speed = np.pi * random.choice([10, 10, 100, spread(5, 100)])
    angle = random.uniform(0, 2 * np.pi)
    size = scale * spread(0.1, 3) * np.array([np.cos(angle), np.sin(angle)])
    edge = spread(1e-3, 0.05) * (random.uniform() > 0.2)
    hold = spread(0.005, 0.5)
    start = random.uniform(2.5, 2.7)

    gone = np.linspace(0, 1, 17)
    rise = np.sin(0.5 * np.pi * gone) ** 2 if rounded else gone
    times = start + np.concatenate([edge * gone, edge + hold + edge * gone])
    drive = yin_drive(
        motor,
        estimator,
        reference=blocks.Profile([0.5, 1.5], [0, speed / motor.pole_pairs]),
        load=blocks.Profile([1.5, 2.0], [0, load * motor.base.torque]),
        current_sensor=blocks.Sensor(noise=scale * 0.01 * 1.5**0.5),
        current_fault=blocks.Fault(start, hold, size=np.zeros(3)),
    )
    yin_tests.with_soft_pulse(drive, start, size, edge, hold)
    drive.replace("pulse", blocks.Profile(times, np.outer([*rise, *rise[::-1]], inverse_clarke(size))))
    try:
        result = drive.run(times[-1] + 0.35, log=["motor.speed", "estimator.speed"], seed=seed[-1], progress=False)
    except SimulationError:
        return np.inf
    error = result["estimator.speed"].values - result["motor.speed"].values
    return motor.pole_pairs * abs(error[result["motor.speed"].t >= start]).max()


def against_the_bank(label, motor, count, seed, rounded=False, load=0.0):
    ours, theirs = (
        np.array([random_fault(motor, estimator, [seed, k], rounded, load) for k in range(count)])
        for estimator in (estimators.RobustEKF(motor), yin_bank(motor))
    )
    ratios = ours / theirs
    worse = f"{np.sum(ratios > 1)} of {count}"
    row(label, worse, float(np.median(ratios)), ratios.max(), (ours - theirs).max(), ours.max(), theirs.max())


def random_faults():
    against_the_bank("Yin's motor", YIN, 400, seed=11)
    against_the_bank("with rounded edges", YIN, 200, seed=12, rounded=True)
    against_the_bank("under half load", YIN, 200, seed=13, load=0.5)


def unseen():
    """Motors and seeds that had no part in the tuning."""
    graded("Avoiding zero frequency", motors=UNSEEN, drives=200, seed=31, options=AVOID)
    graded("The corners, avoiding it", motors=UNSEEN, options=AVOID, corners=True)
    graded("Not avoiding it", motors=UNSEEN, drives=200, seed=31)
    idle(UNSEEN)
    for motor in UNSEEN:
        against_the_bank(motor.name, motor, 100, seed=32)


def single_precision():
    """The exported C closes the loop of a corner for ten minutes, through Python, which takes some minutes."""
    motor, flaws = MOTORS[1], rough.corners(SIZES)[10][0]._replace(inertia=1.0)
    point = rough.Point("idle", a=0.03, hold=600.0)
    with tempfile.TemporaryDirectory() as folder:
        diagrams.export_c(estimators.RobustEKF(motor), folder, period=250e-6, float32=True, outputs=["speed", "flux"])
        warnings.simplefilter("ignore", SlowBlockWarning)
        single = run(motor, flaws, point, edit=lambda d: d.replace("estimator", diagrams.load_c(folder)), **AVOID)[1]
    double = run(motor, flaws, point, **AVOID)[1]
    for name, result in (("single", single), ("double", double)):
        error = (result["estimator.speed"].values - result["motor.speed"].values) / motor.base.speed
        t = result["motor.speed"].t
        row(name, *(100 * float(np.sqrt(np.mean(error[span] ** 2))) for span in ((t > 4) & (t < 600), t >= 600)))


def recording(path):
    """From 1.2 s, when the load is on."""
    columns = np.genfromtxt(path, delimiter=",", names=True)
    scored = columns["t"] > 1.2
    signals = {name: columns[name] for name in columns.dtype.names if name != "theirs"}
    ours = studies.replay(signals, "motulator-2200w", voltage="held")["estimator.speed"].values
    errors = [float(np.sqrt(np.mean((each - columns["speed"])[scored] ** 2))) for each in (ours, columns["theirs"])]
    row("robust-ekf, motulator's observer, their ratio", *errors, errors[0] / errors[1])


PARTS = [drives, other_drives, baseline, idle, rotor_resistance, trust]
PARTS += [faults, random_faults, large_faults, unseen, single_precision]

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--recording", metavar="FILE", action="append", default=[])
    given = parser.parse_args()
    for path in given.recording:
        recording(path)
    for name in given.parts or (() if given.recording else parts):
        print(f"\n{name}")
        parts[name]()
