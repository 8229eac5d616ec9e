"""How far the default estimator goes: Yin's tests, and the lowest speed that holds on the lab drive."""

import numpy as np

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.studies._drives.yin_tests import SCORED, YIN_TESTS, peak_error


def holds(share, direction):
    """Whether the speed stays within 0.5% of rated speed of its reference over 10 s of rated load, on four seeds."""
    motor = db.Motor.load("motulator-2200w")
    load = blocks.Profile([0.75, 1.25], [0, direction * motor.base.torque])
    reference = blocks.Step(0.2, share * motor.base.speed)
    drive = studies.scenario("low-speed-regeneration", reference=reference, load=load).diagram
    for seed in range(4):
        try:
            speed = drive.run(12.0, log="motor.speed", seed=seed)["motor.speed"].between(2, 12).values
        except db.SimulationError:
            return False
        if np.abs(speed / motor.base.speed - share).max() > 0.005:
            return False
    return True


def main():
    for name in ("robust-ekf", "mc-mm-ekf:published"):
        errors = [peak_error(YIN_TESTS[test], name) for test in SCORED]
        print(f"{name}: geometric-mean peak error {np.exp(np.mean(np.log(errors))):.3g} electrical rad/s")
    shares = np.arange(20, -1, -1) / 200
    for kind, direction in (("motoring", 1), ("generating", -1)):
        failed = [f"{share:.1%}" for share in shares if not holds(share, direction)]
        print(f"{kind}, from 10% of rated speed to 0 in steps of 0.5%: fails at {', '.join(failed) or 'none'}")


if __name__ == "__main__":
    main()
