"""The generic blocks against closed forms and scipy, and every block on both engines."""

import numpy as np
import pytest
from scipy import signal
from wiring import add, assert_engines_agree, chain, fed, turning

import driveblocks as db
from driveblocks import blocks
from driveblocks.blocks._core.block import interface

MOTOR = db.Motor.load("yin-1100w")
LOSSY = MOTOR.replace(Rc=900.0, saturation_flux=0.5, coulomb_friction=0.2, viscous_friction=0.01)
WAVE, AB, ABC = blocks.Sine(2.0, 130.0, 0.3), turning(2.0, 90.0), turning(300.0, 50.0, 3)
DUTY = turning(0.52, 130.0, 3, offset=0.5, period=5e-4)
T = {"period": 5e-4}
CASES = [
    (blocks.Constant([1, 2]), {}),
    (blocks.Time(), {}),
    (blocks.Step(0.003, [1, 2], -1), {}),
    (blocks.Ramp(2.0, 0.003, 1.0), {}),
    (blocks.Sine(2, 100, 0.5, 1, 0.002), {}),
    (blocks.Pulse(400, 0.3), {}),
    (blocks.Profile([0.001, 0.004, 0.004, 0.008], [0, 1, 3, 2]), {}),
    (blocks.WhiteNoise([1, 2], **T), {}),
    (blocks.ThreePhaseSource(400, 50, 0.2), {}),
    (blocks.Sum("+-+"), {"u1": WAVE, "u2": AB, "u3": 1.0}),
    (blocks.Product("*/"), {"u1": WAVE, "u2": 3.0}),
    (blocks.Gain([[1, 2], [3, 4], [5, 6]]), {"u": AB}),
    (blocks.Abs(), {"u": AB}),
    (blocks.Relay(0.3, -0.2), {"u": AB}),
    (blocks.TransportDelay(2e-3), {"u": AB}),
    (blocks.Magnitude(), {"u": ABC}),
    *[(blocks.RateLimiter([900, 300], 500, **p), {"u": AB}) for p in ({}, T)],
    *[(blocks.PID(1, 900, 1e-3, 300, 2.5, **p), {"u": AB}) for p in ({}, T)],
    *[(blocks.Integrator(limits=(-1e-3, 2e-3), reset="falling", **p), {"u": AB, "reset": WAVE}) for p in ({}, T)],
    (blocks.Quantizer(0.7), {"u": AB}),
    (blocks.Lookup2D([-1, 0, 1], [0, 1], [[1, 2], [0, 5], [3, 3]]), {"u1": AB, "u2": WAVE}),
    (blocks.Chirp(50, 400, 0.008, sweep="logarithmic", time=0.001), {}),
    (blocks.Compare("<="), {"u1": AB, "u2": WAVE}),
    (blocks.Logic("xor"), {"u1": AB, "u2": WAVE}),
    (blocks.LoopSolver(), {"u": AB}),
    (blocks.Saturation(-1, np.inf), {"u": AB}),
    (blocks.DeadZone(), {"u": AB}),
    (blocks.Lookup([-1, 0, 1], [2, 0, 5]), {"u": AB}),
    (blocks.Switch(0.2), {"u1": AB, "control": WAVE, "u2": [1, 2]}),
    (blocks.Mux(), {"u1": AB, "u2": WAVE}),
    (blocks.Select([2, 0]), {"u": ABC}),
    (blocks.ZeroOrderHold(**T), {"u": AB}),
    (blocks.Delay(3, 1.0, **T), {"u": AB}),
    *[(blocks.Integrator(1.0, **p), {"u": AB}) for p in ({}, T)],
    *[(blocks.LowPass(100, **p), {"u": AB}) for p in ({}, T)],
    *[(blocks.TransferFunction([1, 2, 3e5], [1, 300, 2e5], **p), {"u": AB}) for p in ({}, T)],
    *[(blocks.StateSpace([[0, 500], [-500, -99]], np.eye(2), [1, 1], **p), {"u": AB}) for p in ({}, T)],
    *[(blocks.PI(1, 900, 2.5, kind, **p), {"u": WAVE}) for p in ({}, T) for kind in ("freeze", "back-calculation")],
    (blocks.PI(1, 900, "input", feedforward=True, **T), {"u": WAVE, "limit": 2.0, "feedforward": 0.5}),
    (blocks.Clarke("power"), {"u": ABC}),
    (blocks.InverseClarke(), {"u": AB}),
    (blocks.Park(), {"u": AB, "angle": WAVE}),
    (blocks.InversePark("axis"), {"u": AB, "axis": turning(1, 20)}),
    (
        blocks.InductionMachine(LOSSY, brake=True, position=True),
        {"voltage": ABC, "load_torque": 1.0, "brake_torque": 1.0},
    ),
    (blocks.ElectricalMachine(LOSSY, variable_resistance=True), {"voltage": ABC, "speed": WAVE, "Rs": 5.0, "Rr": 6.0}),
    (blocks.FanLoad(2, 3), {"speed": WAVE}),
    (blocks.TwoMassShaft(1e-3, 500, 0.1), {"speed": WAVE, "load_torque": 1.0}),
    *[
        (
            blocks.Inverter("input", model, 1000, dead_time=2e-5, device_drop=1),
            {"duty": DUTY, "current": ABC, "dc_voltage": 500},
        )
        for model in ("average", "pwm")
    ],
    (blocks.Modulator(3.2, "sine", True, **T), {"voltage": AB}),
    (blocks.DeadTimeCompensation(0.02), {"duty": DUTY, "current": AB}),
    (blocks.AntialiasingFilter(300, 3, "bessel"), {"u": AB}),
    (blocks.MatchedFilter(blocks.AntialiasingFilter(300, 3), **T), {"u": AB}),
    (blocks.Sensor(1.0, [1, 0, 2], 0.01, 280, 8, 2, **T), {"u": ABC}),
    (blocks.Encoder(64, 3, **T), {"angle": WAVE}),
    *[(blocks.Fault(0.002, 0.003, kind, [1, 0]), {"u": AB}) for kind in ("pulse", "dropout")],
    (blocks.ChangeOver(0.004), {"u1": WAVE, "u2": 1.0}),
    (blocks.DirectOrientation(MOTOR, 0.1, **T), {"flux": AB, "current": [1, 2], "speed": WAVE}),
    (blocks.IndirectOrientation(MOTOR, 0.1, **T), {"current_reference": AB, "speed": 900.0}),
    (blocks.Decoupling(MOTOR), {"current": AB, "flux": 0.9, "speed": WAVE, "electrical_speed": 50.0}),
    (blocks.DelayCompensation(1.5, **T), {"u": AB, "electrical_speed": 500.0}),
    (blocks.Headroom(), {"u": WAVE, "limit": 1.5}),
    (blocks.TorqueCurrentLimit(MOTOR, 5), {"u": WAVE, "flux": 0.22}),
    (blocks.ZeroFrequencyAvoidance(MOTOR, 0.9, 10.0, **T), {"torque": 10.0, "speed": WAVE}),
    (blocks.FieldWeakening(MOTOR, **T), {"u": 0.9, "speed": 300.0, "voltage": AB, "limit": 2.0}),
    (blocks.DiodeRectifier(5e-3, 0.5), {"voltage": ABC, "dc_voltage": 500.0}),
    (blocks.BusCapacitor(1e-3, 0.5), {"current": blocks.Sine(-2.0, 130.0)}),
    (blocks.BrakingChopper(50.0), {"dc_voltage": 600.0, "duty": blocks.Pulse(400)}),
    (
        blocks.Trip(2.5, 1.9, 0.2, 1e-3, 1e-3, **T),
        {"enable": blocks.Pulse(200, 0.8), "current": AB, "dc_voltage": WAVE},
    ),
    (blocks.StatorFlux(MOTOR), {"flux": [0.9, 0], "current": AB}),
    (blocks.DirectTorqueLimits(MOTOR, 5), {"u": 1.0, "flux": turning(0.9, 50)}),
    (
        blocks.SwitchingTable(0.5, 0.7, **T),
        {"flux_error": WAVE, "torque_error": blocks.Sine(1.0, 210), "stator_flux": AB, "dc_voltage": 500.0},
    ),
    (blocks.TorqueCurrent(MOTOR), {"u": WAVE, "flux": 0.3, "limit": 1.5}),
    (blocks.VoltsPerHertz(MOTOR, **T), {"speed_reference": 100.0, "current": AB}),
]


@pytest.mark.parametrize(("block", "sources"), CASES, ids=[type(case[0]).__name__ for case in CASES])
def test_the_engines_agree(block, sources):
    d = fed(block, **sources)
    output = next(iter(interface(block).outputs))
    add(d, "area", blocks.Integrator(), u=f"b.{output}")  # sees what happens between the logged samples
    assert_engines_agree(d, 0.01, 2e-6, step=5e-4, tolerance=1e-10)


def test_every_library_block_has_a_case():
    library = {
        item for item in map(vars(blocks).get, blocks.__all__) if isinstance(item, type) and issubclass(item, db.Block)
    }
    assert library - {type(block) for block, _ in CASES} == {db.Block, blocks.Stop}  # which has no output


@pytest.mark.parametrize(
    ("block", "formula"),
    [
        (blocks.Ramp(2.0, 0.25, 1.0), lambda t: 1 + 2 * np.maximum(t - 0.25, 0)),
        (blocks.Sine(2, 3, 0.5, 1), lambda t: 1 + 2 * np.sin(6 * np.pi * t + 0.5)),
        (blocks.Pulse(4, 0.25, 5, -1, 0.125), lambda t: np.where((t >= 0.125) & ((t - 0.125) % 0.25 < 0.0625), 5, -1)),
        (
            blocks.Profile([0.25, 0.5, 0.5, 1], [1, 2, 4, 0]),
            lambda t: np.where(t < 0.5, np.maximum(4 * t, 1), 8 - 8 * t),
        ),
    ],
)
def test_sources(block, formula):
    y = chain(b=block).run(1.0, step=1 / 64)["b.y"]
    np.testing.assert_allclose(y.values, formula(y.t), atol=1e-12)


@pytest.mark.parametrize(
    ("block", "sources", "y"),
    [
        (blocks.Sum("-+"), {"u1": [1, 2], "u2": 5}, [4, 3]),
        (blocks.Product("*/"), {"u1": [1, 2], "u2": 4}, [0.25, 0.5]),
        (blocks.Gain([[1, 2], [3, 4]]), {"u": [1, -1]}, [-1, -1]),
        (blocks.Magnitude(), {"u": [3, -4]}, 5),
        (blocks.Saturation(-1, 2), {"u": [-3, 0.5, 3]}, [-1, 0.5, 2]),
        (blocks.DeadZone(-1, 2), {"u": [-3, 0.5, 3]}, [-2, 0, 1]),
        (blocks.Mux(), {"u1": [1, 2], "u2": 3}, [1, 2, 3]),
        (blocks.Clarke(), {"u": [3, 1.5, 1.5]}, [1, 0]),
        (blocks.Clarke("power"), {"u": [0, 1, -1]}, [0, np.sqrt(2)]),
        (blocks.InverseClarke("power"), {"u": [0, np.sqrt(2)]}, [0, 1, -1]),
        (blocks.Park(), {"u": [0, 2], "angle": np.pi / 6}, [1, np.sqrt(3)]),
        (blocks.InversePark(), {"u": [1, np.sqrt(3)], "angle": np.pi / 6}, [0, 2]),
        (blocks.DelayCompensation(2, period=1e-3), {"u": [1, 0], "electrical_speed": 5}, [np.cos(0.01), np.sin(0.01)]),
    ],
)
def test_arithmetic(block, sources, y):
    np.testing.assert_allclose(fed(block, **sources).run(0.01)["b.y"].values[0], y, atol=1e-11)


@pytest.mark.parametrize("period", [None, 1e-3])
@pytest.mark.parametrize(
    "system", [([2, 1, 3e4], [1, 40, 1e4]), ([1e9], [1, 2e3, 2e6, 1e9]), ([5, 1], [1, 0]), ([3], [1, 2, 0])]
)
def test_linear_systems_follow_scipy(system, period):
    for block in (blocks.TransferFunction(*system), blocks.StateSpace(*signal.tf2ss(*system))):
        y = fed(block.replace(period=period), u=1.0).run(0.2, step=1e-3)["b.y"]
        np.testing.assert_allclose(y.values, signal.step(system, T=y.t)[1], atol=2e-6)


def test_a_z_domain_filter_follows_scipy():
    b, a = signal.butter(3, 0.2)
    result = chain(n=blocks.WhiteNoise(period=0.01), f=blocks.TransferFunction(b, a, domain="z")).run(1.0)
    np.testing.assert_allclose(result["f.y"].values, signal.lfilter(b, a, result["n.y"].values), atol=1e-12)


def test_a_strictly_proper_system_breaks_a_loop():
    d = fed(blocks.Sum("+-"), u1=1.0)
    d.connect(add(d, "plant", blocks.TransferFunction([3], [1, 1]), u="b.y").y, "b.u2")
    assert d.run(1.0)["plant.y"].values[-1] == pytest.approx(0.75 * (1 - np.exp(-4)))


def test_a_delay_is_late_by_its_steps():
    result = chain(t=blocks.Time(), d=blocks.Delay(2, -1.0, period=1.0)).run(4.0)
    assert result["d.y"].values.tolist() == [-1, -1, 0, 1, 2]


@pytest.mark.parametrize("period", [None, 1e-3])
@pytest.mark.parametrize(("kind", "after"), [("freeze", 0.0), ("back-calculation", 0.5)])
def test_pi_does_not_wind_up(kind, after, period):
    y = fed(blocks.PI(0.5, 5.0, 1.0, kind, period=period), u=blocks.Step(5.0, -1.0, 1.0)).run(6.0, step=1e-3)["b.y"]
    assert y.at(0.05) == pytest.approx(0.75)
    assert y.at(4.9) == 1.0
    assert y.at(5.0) == pytest.approx(after, abs=0.011)
