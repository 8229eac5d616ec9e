"""The rate limiter, PID, tables, integrator options, quantiser, chirp and logic, against closed forms and scipy."""

import itertools

import numpy as np
import pytest
from scipy import interpolate, signal
from wiring import ENGINES, add, fed

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import frequency_response, linearize

RATES = [None, 1e-3]


@pytest.mark.parametrize("period", RATES)
def test_a_rate_limiter_ramps_each_way_at_its_own_rate(period):
    limiter = blocks.RateLimiter([4.0, np.inf, 0.0], 1.0, period=period)
    y = fed(limiter, u=blocks.Step(0.5, 0.0, 1.0)).run(2.0, step=1e-3)["b.y"]
    lead = period or 0.0  # a sampled one moves on the tick that it sees the step
    for t in (0.1, 0.4, 0.8, 1.9):
        fall = max(1.5 - t - lead, 0)
        np.testing.assert_allclose(y.at(t), [min(4 * (t + lead), 1, fall), min(1, fall), 0], atol=1e-6)


def test_a_sampled_rate_limiter_passes_a_slow_signal_unchanged():
    result = fed(blocks.RateLimiter(7.0), u=blocks.Sine(period=1e-2)).run(1.0)
    np.testing.assert_array_equal(result["b.y"].values, result["u.y"].values)


def test_a_pid_has_its_transfer_function():
    system = linearize(fed(blocks.PID(2.0, 30.0, 0.05, 20.0), u=0.0), "u.y", "b.y")
    for s in (3j, 200j):
        found = system.C @ np.linalg.solve(s * np.eye(2) - system.A, system.B) + system.D
        assert found.item() == pytest.approx(2 + 30 / s + 0.05 * s / (1 + s / (40 * np.pi)))


@pytest.mark.parametrize(("period", "cutoff"), [(None, 50.0), (1e-3, 50.0), (1e-3, 1e9)])
def test_the_derivative_of_a_ramp_is_its_slope(period, cutoff):
    y = fed(blocks.PID(0.0, 0.0, 0.5, cutoff, period=period), u=blocks.Ramp([3.0, -1.0])).run(0.2)["b.y"]
    np.testing.assert_allclose(y.values[-1], [1.5, -0.5], rtol=1e-6)


@pytest.mark.parametrize("period", RATES)
@pytest.mark.parametrize("kind", ["freeze", "back-calculation"])
def test_a_pid_without_derivative_is_a_pi(kind, period):
    options = {"limit": 1.0, "anti_windup": kind, "feedforward": True, "period": period}
    pid, pi = (
        fed(block, u=blocks.Step(1.0, -1.0, 1.0), feedforward=0.2).run(1.5, step=1e-3)["b.y"].values
        for block in (blocks.PID(0.5, 5.0, 0.0, **options), blocks.PI(0.5, 5.0, **options))
    )
    np.testing.assert_allclose(pid, pi, atol=1e-6)


def test_a_table_of_two_inputs_follows_scipy_and_is_level_outside():
    random = np.random.default_rng(0)
    rows, columns, values = [-1.0, 0.0, 0.3, 2.0], [1.0, 2.0, 5.0], random.normal(size=(4, 3))
    u1, u2 = [*random.uniform(-2, 3, 8), 0.3, -1e300], [*random.uniform(0, 6, 8), 5.0, 1e300]
    y = fed(blocks.Lookup2D(rows, columns, values), u1=u1, u2=u2).run(1e-3)["b.y"].values[0]
    wanted = interpolate.RegularGridInterpolator((rows, columns), values)((np.clip(u1, -1, 2), np.clip(u2, 1, 5)))
    np.testing.assert_allclose(y, wanted, atol=1e-14)


@pytest.mark.parametrize(("sweep", "end"), [("linear", 40.0), ("logarithmic", 40.0), ("logarithmic", 2.0)])
def test_a_chirp_follows_scipy_and_then_keeps_its_frequency(sweep, end):
    y = fed(blocks.Chirp(2.0, end, 1.0, 3.0, sweep, time=0.25)).run(2.0, step=1e-3)["b.y"]
    during = y.between(0.25, 1.25)
    np.testing.assert_allclose(during.values, 3 * signal.chirp(during.t - 0.25, 2, 1, end, sweep, -90), atol=1e-10)
    assert not y.between(0, 0.25).values.any()
    assert y.at(1.75) == pytest.approx(y.at(1.25), abs=1e-9)


def test_a_quantiser_rounds_and_its_steps_are_located():
    d = fed(blocks.Quantizer(0.25), u=blocks.Ramp([1.0, -1.0]))
    add(d, "area", blocks.Integrator(), u="b.y")
    result = d.run(0.7, step=0.7)
    np.testing.assert_allclose(result["b.y"].values[-1], [0.75, -0.75])
    np.testing.assert_allclose(result["area.y"].values[-1], np.array([1, -1]) * 0.24375, atol=1e-10)


@pytest.mark.parametrize("relation", [">", ">=", "<", "<=", "==", "!="])
def test_comparisons(relation):
    wanted = {">": [0, 0, 1], ">=": [0, 1, 1], "<": [1, 0, 0], "<=": [1, 1, 0], "==": [0, 1, 0], "!=": [1, 0, 1]}
    for d in (fed(blocks.Compare(relation, 2.0), u=[1, 2, 3]), fed(blocks.Compare(relation), u1=[1, 2, 3], u2=2.0)):
        assert d.run(1e-3)["b.y"].values[0].tolist() == wanted[relation]


def test_truth_tables():
    inputs = np.array(list(itertools.product([-1.0, 0.0, 0.5], repeat=3))).T
    count = (inputs > 0).sum(axis=0)
    tables = {"and": count == 3, "or": count > 0, "xor": count % 2, "nand": count < 3, "nor": count == 0}
    for operation, wanted in tables.items():
        d = fed(blocks.Logic(operation, 3), u1=inputs[0], u2=inputs[1], u3=inputs[2])
        np.testing.assert_array_equal(d.run(1e-3)["b.y"].values[0], wanted)
    assert fed(blocks.Logic("not"), u=[-1, 0, 2]).run(1e-3)["b.y"].values[0].tolist() == [1, 1, 0]


@pytest.mark.parametrize("period", RATES)
def test_an_integrator_leaves_its_limit_as_soon_as_its_input_turns(period):
    block = blocks.Integrator(limits=[[-0.25, -np.inf], [0.5, np.inf]], period=period)
    y = fed(block, u=blocks.Step(1.0, -1.0, 1.0)).run(2.0, step=1e-3)["b.y"]
    np.testing.assert_allclose(y.at([0.9, 1.2, 2.0]), [[0.5, 0.9], [0.3, 0.8], [-0.25, 0.0]], atol=1e-9)


@pytest.mark.parametrize("period", RATES)
def test_an_integrator_wraps(period):
    y = fed(blocks.Integrator(wrap=True, period=period), u=[50.0, -7e3]).run(1.0, step=1e-3)["b.y"]
    np.testing.assert_allclose(y.values, np.angle(np.exp(1j * np.outer(y.t, [50, -7e3]))), atol=1e-8)


@pytest.mark.parametrize("period", RATES)
@pytest.mark.parametrize(
    ("reset", "wanted"),
    [
        ("rising", [0.1, 0.4, 0.1]),
        ("falling", [0.1, 0.15, 0.35]),
        ("either", [0.1, 0.15, 0.1]),
        ("level", [0, 0.15, 0]),
    ],
)
def test_an_integrator_resets(reset, wanted, period):
    y = fed(blocks.Integrator(1.0, reset=reset, period=period), u=1.0, reset=blocks.Pulse(2.0)).run(0.7, step=1e-3)
    np.testing.assert_allclose(y["b.y"].at([0.1, 0.4, 0.6]) - 1, wanted, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_integrator_resets_itself_element_by_element(engine):
    d = db.Diagram()
    add(d, "b", blocks.Integrator(reset="rising"), u=d.add("u", blocks.Constant([3.0, 7.0])).y)
    d.connect(add(d, "full", blocks.Compare(">", 1.0), u="b.y").y, "b.reset")
    np.testing.assert_allclose(d.run(0.8, step=0.1, engine=engine)["b.y"].values[-1], [0.4, 0.6], atol=1e-9)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: blocks.Integrator(limits=(1, 0)), "lower below upper"),
        (lambda: blocks.Integrator(limits=1.0), "lower below upper"),
        (lambda: blocks.Integrator(limits=(1, 2)), "outside the limits"),
        (lambda: blocks.Integrator(limits=(0, np.inf), wrap=True), "infinite"),
        (lambda: blocks.Lookup2D([0, 1], [0, 1, 2], np.zeros((3, 2))), "Transpose"),
        (lambda: blocks.Lookup2D([1, 1], [0, 1], np.eye(2)), "rise strictly"),
        (lambda: blocks.Chirp(0, 1, 1, sweep="logarithmic"), "0 Hz"),
        (lambda: blocks.RateLimiter(1.0, -1.0), "at least 0"),
        (lambda: blocks.PID(0, 1, 1, limit=1), "PID: back-calculation"),
    ],
)
def test_bad_parameters(build, words):
    with pytest.raises(db.ParameterError, match=words):
        build()


@pytest.mark.parametrize(
    ("block", "sources", "states", "gain"),
    [
        (blocks.Quantizer(0.1), {}, 0, 1.0),
        (blocks.RateLimiter(1.0, period=0.1), {}, 1, 1.0),
        (blocks.Lookup2D([-1, 0, 1], [0, 1], [[0, 0], [1, 2], [2, 4]]), {"u2": 0.5}, 0, 1.5),
        (blocks.Integrator(limits=(-1, 1), reset="rising", period=0.1), {"reset": 0.0}, 1, 0.0),
        (blocks.Integrator(wrap=True), {}, 1, 0.0),
    ],
)
def test_linear_forms(block, sources, states, gain):
    port = "u1" if "u2" in sources else "u"
    system = linearize(fed(block, **{port: 0.0}, **sources), f"{port}.y", "b.y")
    assert len(system.A) == states and system.D.item() == pytest.approx(gain)
    if isinstance(block, blocks.Integrator):
        assert (system.C @ system.B).item() == pytest.approx(block.period or 1.0)


@pytest.mark.parametrize("period", RATES)
def test_a_state_that_only_jumps_is_not_in_the_linear_form(period):
    d = fed(blocks.LowPass(1.0), u=1.0)
    add(d, "relay", blocks.Relay(period=period), u="b.y")
    add(d, "stop", blocks.Stop(), u="relay.y")
    assert linearize(d, "u.y", "b.y").A.shape == (1, 1)
    with pytest.raises(db.DiagramError, match="'stop' stopped the run"):
        linearize(d, "u.y", "b.y", at=1.0)


def test_a_frequency_response_is_not_upset_by_events():
    d = fed(blocks.TransportDelay(0.05), u=0.0)
    add(d, "relay", blocks.Relay(), u="b.y")
    add(d, "stop", blocks.Stop(), u=add(d, "trip", blocks.Compare(">", 2.0), u="b.y").y)
    assert frequency_response(d, "u.y", "b.y", 3.0).response[0] == pytest.approx(np.exp(-0.3j * np.pi), abs=1e-5)
    with pytest.raises(db.DiagramError, match="'stop' stopped the run"):
        frequency_response(d, "u.y", "b.y", 3.0, amplitude=3.0)
