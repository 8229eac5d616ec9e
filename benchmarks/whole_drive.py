"""Direct torque control and the restart after a power dip, on each estimator and on other motors; and catalogue fits.

`python benchmarks/whole_drive.py [dtc] [restart] [catalogue]` prints the tables behind docs/dtc.md, docs/dc-link.md
and docs/motors.md.
"""

import sys
import warnings

import numpy as np

import driveblocks as db
from driveblocks import blocks, estimators, studies

SMALL = db.Motor.load("motulator-2200w")
CATALOGUE = {"power": 18650, "voltage": 460, "frequency": 60, "rpm": 1765, "power_factor": 0.86, "efficiency": 0.917}
MOTORS = {
    "1.1 kW": db.Motor.load("yin-1100w"),
    "25 hp, two cages": db.Motor.from_nameplate(
        **CATALOGUE, starting_torque=3.2, breakdown_torque=3.61, starting_current=8.78, inertia=0.4
    ),
    "200 kW": db.Motor.from_reactances(
        2, 0.0075, 0.0045, 0.085, 0.095, 3.1, 50, inertia=3.5, rated=blocks.Rated(400, 50, 340, 1282, 156.0)
    ),
}
LAB = {
    "inverter": "pwm",
    "dead_time": 2e-6,
    "compensate_dead_time": True,
    "delay": 1,
    "current_sensor": blocks.Sensor(noise=0.007, offset=[0.03, 0, -0.02], limit=21, bits=12),
    "plant": SMALL.replace(Rs=1.2 * SMALL.Rs),
}


def excess(error, band):
    """How far an error leaves its band, in the largest changes of one sample."""
    return (abs(error).max() - band) / abs(np.diff(error)).max()


def dtc():
    print("DTC under rated load: the true flux's and torque's excess over their bands, in one sample's changes")
    cases = [(name, SMALL, {"estimator": name}) for name in estimators.names()]
    cases += [(name, motor, {}) for name, motor in MOTORS.items()]
    for share in (0.0, 0.05, 0.25, 0.6, 0.7, 0.8):
        cases.append((f"{share:.0%} of rated speed", SMALL, {"reference": blocks.Step(0.2, share * SMALL.base.speed)}))
    for label, motor, options in cases:
        test = studies.scenario("dtc", motor, **options)
        result = test.run(log=["motor.*", "reference.y", "controller.*.y"])
        last = {name: signal.values[-8000:] for name, signal in result.items()}
        current = np.column_stack([last["motor.current"][:, 0], last["motor.current"] @ [0, 1, -1] / np.sqrt(3)])
        flux = motor.Lm / motor.Lr * last["motor.flux"] + (motor.Ls - motor.Lm**2 / motor.Lr) * current
        table = result.blocks["controller.table"]
        flux_excess = excess(np.hypot(*flux.T) - last["controller.limits.y"], table.flux_band)
        torque_excess = excess(last["motor.torque"] - last["controller.speed_pi.y"], table.torque_band)
        own_flux = excess(last["controller.flux_error.y"], table.flux_band)
        own_torque = excess(last["controller.torque_error.y"], table.torque_band)
        miss = (last["motor.speed"].mean() - last["reference.y"][-1]) / motor.base.speed
        print(
            f"  {label:24} flux {flux_excess:5.2f}  torque {torque_excess:5.2f}  speed {miss:+.2%}  "
            f"as estimated {own_flux:5.2f} {own_torque:5.2f}",
            flush=True,
        )


def restart():
    print("power-dip, over rated: the estimate's error at the end of the catch, the peak current, the final miss")
    cases = [(name, SMALL, {"estimator": name}) for name in estimators.names()]
    cases += [(name, motor, {}) for name, motor in MOTORS.items()]
    cases += [
        ("lab inverter", SMALL, LAB),
        ("ten times the inertia", SMALL.replace(inertia=0.15), {}),
        ("voltage sensor", SMALL, {"voltage_sensor": blocks.Sensor(0.5)}),
        ("indirect orientation", SMALL, {"control.orientation": "indirect"}),
        ("field weakening", SMALL, {"control.field_weakening": True}),
        ("direct torque control", SMALL, {"control": studies.DirectTorque(), "period": 25e-6}),
    ]
    for label, motor, options in cases:
        result, base = studies.scenario("power-dip", motor, **options).run(), motor.base
        gates, speed = result["controller.gates"], result["motor.speed"]
        closed = gates.t[1:][np.diff(gates.values) > 0][0]
        error = (result["estimator.speed"].at(closed + 0.2) - speed.at(closed + 0.2)) / base.speed
        peak = abs(result["motor.current"].between(closed, np.inf).values).max() / base.current
        miss = (speed.values[-1] - result["reference.y"].values[-1]) / base.speed
        coasting = speed.at([closed, closed + 0.2]) / base.speed
        print(
            f"  {label:24} from {coasting[0]:.0%} to {coasting[1]:.0%}  estimate {error:+.1%}  current {peak:.2f}  "
            f"end {miss:+.2%}  fault {result['controller.fault'].values[-1]:.0f}",
            flush=True,
        )


def catalogue():
    random, worst = np.random.default_rng(0), []
    for _ in range(200):
        size = random.uniform()  # from 5 to 100 hp
        starting = random.uniform(2.1, 3.9)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            motor = db.Motor.from_nameplate(
                power=3730 * 20**size,
                voltage=460,
                frequency=60,
                rpm=1800 * (1 - 0.03 * 0.35**size * random.uniform(0.8, 1.2)),
                power_factor=random.uniform(0.8, 0.88),
                efficiency=0.88 + 0.07 * size,
                starting_torque=starting,
                breakdown_torque=starting + random.uniform(0.2, 0.8),
                starting_current=np.clip(7 + 1.5 * (starting - 2.1) + random.uniform(-0.7, 0.7), 7, 10),
            )
        worst.append(max(map(abs, motor.nameplate_fit().misses.values())))
    median, most = np.percentile(worst, [50, 100])
    print(f"200 made-up nameplates: worst figure off by {median:.1%} in the median and {most:.1%} at most;", end=" ")
    print(f"{np.mean(np.array(worst) <= 0.05):.0%} within 5%")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["dtc", "restart", "catalogue"]:
        {"dtc": dtc, "restart": restart, "catalogue": catalogue}[name]()
