"""linearize and frequency_response, against closed forms and scipy."""

import math

import numpy as np
import pytest
from scipy import signal

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.diagrams import frequency_response, linearize

HERTZ = np.array([0.1, 1.0, 5.0])


def loop(period=None):
    """A PI controller, 2 + 3 / s, around 1 / (s + 1)^2."""
    d = db.Diagram("loop")
    d.add("error", blocks.Sum("+-"))
    d.add("pi", blocks.PI(2.0, 3.0, period=period))
    d.add("plant", blocks.TransferFunction([1], [1, 2, 1]))
    for wire in ((d.input("r"), "error.u1"), ("plant.y", "error.u2"), ("error.y", "pi.u"), ("pi.y", "plant.u")):
        d.connect(*wire)
    d.output("y", "plant.y")
    return d


def closed_form(hertz, period=None):
    s = 2j * np.pi * hertz
    if period is None:
        opened = (2 + 3 / s) / (s + 1) ** 2
    else:
        (top,), bottom, _ = signal.cont2discrete(([1], [1, 2, 1]), period)
        z = np.exp(s * period)
        opened = (2 + 3 * period / (z - 1)) * np.polyval(top, z) / np.polyval(bottom, z)
    return opened / (1 + opened)


def evaluate(system, hertz):
    points = 2j * np.pi * hertz if system.dt is None else np.exp(2j * np.pi * hertz * system.dt)
    eye = np.eye(len(system.A))
    return np.squeeze([system.C @ np.linalg.solve(p * eye - system.A, system.B) + system.D for p in points])


@pytest.mark.parametrize("period", [None, 0.05])
def test_both_methods_give_the_closed_form(period):
    d = loop(period)
    system = linearize(d, "r", "y")
    assert isinstance(system, signal.StateSpace) and system.dt == period and system.A.shape == (3, 3)
    np.testing.assert_allclose(evaluate(system, HERTZ), closed_form(HERTZ, period), rtol=1e-9)
    np.testing.assert_allclose(frequency_response(d, "r", "y", HERTZ).response, closed_form(HERTZ, period), rtol=3e-3)
    assert list(d.blocks) == ["error", "pi", "plant"]


def test_several_inputs_and_outputs():
    found = evaluate(linearize(loop(), ["r", "pi.y"], ["y", "error.y"]), HERTZ)
    closed = closed_form(HERTZ)
    disturbed = (1 - closed) / (2j * np.pi * HERTZ + 1) ** 2
    np.testing.assert_allclose(found, np.moveaxis([[closed, disturbed], [1 - closed, -disturbed]], -1, 0), rtol=1e-9)


def test_a_signal_inside_a_subsystem_can_be_disturbed():
    d = db.Diagram()
    d.connect(d.add("r", blocks.Constant(1.0)).y, d.add("inner", loop(0.05)).r)
    expected = evaluate(linearize(d, "inner.pi.y", "inner.y"), HERTZ)
    np.testing.assert_allclose(frequency_response(d, "inner.pi.y", "inner.y", HERTZ).response, expected, rtol=3e-3)


def test_random_state_spaces_come_back_and_are_sampled_as_scipy_does():
    random = np.random.default_rng(1)
    for _ in range(5):
        given = [random.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2))]
        for period in (None, 0.1):
            d = db.Diagram()
            source = d.input("u", shape=2)
            if period:
                d.connect(source, d.add("hold", blocks.ZeroOrderHold(period=period)).u)
                source = "hold.y"
            d.connect(source, d.add("system", blocks.StateSpace(*given)).u)
            found, expected = linearize(d, "u", "system.y"), signal.cont2discrete(given, period) if period else given
            for ours, theirs in zip((found.A, found.B, found.C, found.D), expected, strict=False):
                np.testing.assert_allclose(ours, theirs, atol=1e-12)


class Cubic(db.Block):
    u = db.Input()
    y = db.Output()
    x = db.State()

    def output(self, x):
        return x

    def derivative(self, u, x):
        return u - x**3


class Untraceable(Cubic):
    def derivative(self, u, x):
        return u - math.pow(x, 3)


@pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning")
@pytest.mark.parametrize("kind", [Cubic, Untraceable])
def test_the_operating_point_is_where_the_run_stands(kind):
    d = db.Diagram()
    d.connect(d.add("u", blocks.Constant(8.0)).y, d.add("cubic", kind()).u)
    assert linearize(d, "u.y", "cubic.y").A.item() == pytest.approx(0, abs=1e-9)
    assert linearize(d, "u.y", "cubic.y", at=1.5).A.item() == pytest.approx(-12, rel=1e-6)


def test_sampled_states_are_taken_at_the_tick():
    d = db.Diagram(period=0.1)
    d.connect(d.add("one", blocks.Constant(1.0)).y, d.add("count", blocks.Integrator()).u)
    d.connect("count.y", d.add("square", blocks.Product()).u1, "square.u2")
    assert linearize(d, "one.y", "square.y", at=0.7).C.item() == pytest.approx(1.4)


def test_a_whole_drive_agrees_with_its_measured_response(tmp_path):
    d = studies.scenario("speed-load-step", estimator="ekf6", reference=0.0, load=0.0).diagram
    hertz = np.array([1.0, 5.0, 20.0])
    found = frequency_response(d, "reference.y", "motor.speed", hertz, amplitude=0.01, at=1.0)
    expected = evaluate(linearize(d, "reference.y", "motor.speed", at=1.0), hertz)
    np.testing.assert_allclose(found.response, expected, rtol=3e-3)
    gain, phase = found.plot(tmp_path / "bode.svg").axes
    np.testing.assert_allclose(gain.lines[0].get_ydata(), 20 * np.log10(abs(expected)), atol=0.05)
    np.testing.assert_allclose(phase.lines[0].get_ydata(), np.degrees(np.angle(expected)), atol=0.2)
    assert "frequency (Hz)" in (tmp_path / "bode.svg").read_text(encoding="utf-8")


def test_an_unsettled_response_warns():
    d = loop()
    d.set("pi.ki", 20.0)
    with pytest.warns(UserWarning, match="not settled at 0.3 Hz"):
        frequency_response(d, "r", "y", 0.3, settle=5.0)


def test_what_has_no_linear_form_is_refused():
    d = loop(0.05)
    d.connect("plant.y", d.add("slow", blocks.ZeroOrderHold(period=0.2)).u)
    with pytest.raises(db.DiagramError, match="'pi' every 0.05 s, 'slow' every 0.2 s"):
        linearize(d, "r", "y")
    switched = studies.scenario("speed-load-step", estimator="ekf6", inverter="pwm").diagram
    with pytest.raises(db.DiagramError, match="'inverter' switches"):
        linearize(switched, "reference.y", "motor.speed")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: linearize(d, "r", "plnt.y"), "Did you mean 'plant.y'"),
        (lambda d: linearize(d, [], "y"), "at least one"),
        (lambda d: linearize(d, ["r", "r"], "y"), "twice"),
        (lambda d: linearize(d, "r", "y", at=-1), "at must be"),
        (lambda d: linearize(d.blocks["pi"], "u", "y"), "Diagram is needed"),
        (lambda d: frequency_response(d, "r", "y", [1, 0]), "positive numbers"),
        (lambda d: frequency_response(d, "r", "y", "fast"), "positive numbers"),
        (lambda d: frequency_response(d, "r", "pi.y", 10), "below 10 Hz"),
        (lambda d: frequency_response(d, "r", "y", 1, amplitude=0), "amplitude"),
        (lambda d: frequency_response(d, "r", "y", 1, amplitude=math.nan), "^amplitude"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(db.DriveblocksError, match=message):
        call(loop(0.05))
