"""Simulated tests of motors, as a lab would record them."""

import numpy as np

import driveblocks as db
from driveblocks import blocks

MOTORS = {
    "1.1 kW": db.Motor.load("yin-1100w"),
    "2.2 kW": db.Motor.load("motulator-2200w"),
    "18.5 kW": db.Motor(2, 0.2379, 0.1792, 0.072065, 0.072904, 0.070453, 0.24, blocks.Rated(400, 50, 32.85, 120.8)),
    "55 kW": db.Motor(2, 0.048, 0.031, 0.02765, 0.02775, 0.027, 0.9, blocks.Rated(400, 50, 97, 355)),  # made up
    "200 kW": db.Motor(2, 0.0075, 0.0055, 0.00772, 0.00774, 0.00755, 3.5, blocks.Rated(400, 50, 335, 1283)),  # made up
}


def truth(motor):
    """The values that a recording can show: those of the inverse-Gamma circuit."""
    found = motor.to_inverse_gamma()
    return {"Rs": motor.Rs, "Rr": found["RR"], "leakage": found["leakage"], "Lm": found["LM"], "inertia": motor.inertia}


def recorded(motor, supply, stop, *, load=None, period=2e-4, start=0.0, noise=0.002, seed=0, encoder=False, **machine):
    """The columns of a recording. Each channel's noise is a share of its peak; `supply` gives phase voltages."""
    rig = db.Diagram()
    rig.add("supply", supply)
    rig.add("load", load or blocks.Constant(0.0))
    rig.add("motor", blocks.InductionMachine(motor, **machine))
    source = "supply.voltage" if isinstance(supply, blocks.ThreePhaseSource) else "supply.y"
    rig.connect(source, "motor.voltage")
    if isinstance(load, blocks.FanLoad):
        rig.connect("motor.speed", "load.speed")
    rig.connect("load.torque" if isinstance(load, blocks.FanLoad) else "load.y", "motor.load_torque")
    run = rig.run(stop, step=period, tolerance=1e-9)
    u, i, speed = (run[name].between(start, stop) for name in (source, "motor.current", "motor.speed"))
    random = np.random.default_rng(seed)

    def noisy(signal):
        return signal.values + noise * abs(signal.values).max() * random.standard_normal(signal.values.shape)

    names = ("t", "u_a", "u_b", "u_c", "i_a", "i_b", "i_c")
    columns = dict(zip(names, [u.t, *noisy(u).T, *noisy(i).T], strict=True))
    return columns | ({"speed": noisy(speed)} if encoder else {})


def mains(motor, share=1.0, phase=0.0):
    return blocks.ThreePhaseSource(share * motor.rated.voltage, motor.rated.frequency, phase)


def run_up_time(motor):
    """Roughly, with no load."""
    speeds = np.linspace(0, 0.95, 50) * motor.base.electrical_speed / motor.pole_pairs
    return float(motor.inertia * speeds[-1] * np.mean(1 / motor.steady_state(speeds).torque))


def mains_start(motor, seed, kind=None, **options):
    """A start against a load of random size: a fan, a constant torque, dry friction, or a step after the run-up."""
    random = np.random.default_rng([seed, 1])
    kind = kind or ("fan", "constant", "friction", "step")[seed % 4]
    share, rated, seconds = random.uniform(0.2, 1.0), motor.base.torque, run_up_time(motor)
    most = min(rated, 0.5 * float(motor.steady_state(0.0).torque))  # that it still starts against
    load = {
        "fan": blocks.FanLoad(share * rated, motor.base.speed),
        "constant": blocks.Constant(share * most),
        "friction": None,
        "step": blocks.Step(1.3 * seconds + 0.1, share * rated),
    }[kind]
    plant = motor.replace(coulomb_friction=share * most) if kind == "friction" else motor
    supply = mains(motor, phase=random.uniform(0, 2 * np.pi))
    return recorded(plant, supply, 2 * seconds + 0.4, load=load, seed=seed, **options)
