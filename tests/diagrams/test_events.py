"""Crossings, stops and delays, against closed forms."""

import math

import numpy as np
import pytest
from wiring import ENGINES, add, chain, fed

import driveblocks as db
from driveblocks import blocks

pytestmark = pytest.mark.filterwarnings("error")
G = 9.81


class Ball(db.Block):
    restitution: float = 0.8
    floor: float = 0.0
    height = db.Output("any")
    velocity = db.Output("any")
    h = db.State("_start")
    v = db.State()
    impact = db.Crossing("falling")

    def prepare(self):
        self._start = self.floor + 1.0

    def output(self, h, v):
        return h - self.floor, v

    def derivative(self, v):
        return v, -G

    def crossing(self, h):
        return h - self.floor

    def jump(self, v):
        return {"v": -self.restitution * v}


class BallEitherWay(Ball):
    impact = db.Crossing()


def impacts(count, restitution=0.8):
    return math.sqrt(2 / G) * (1 + 2 * np.cumsum([0, *restitution ** np.arange(1, count)]))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("kind", "floor", "step"), [(Ball, 0.0, 0.06), (Ball, 100.0, 4.02), (BallEitherWay, 1.0, 0.67)]
)
def test_twenty_impacts_and_both_sides_of_each(engine, kind, floor, step):
    result = chain(ball=kind(floor=floor)).run(4.02, engine=engine, step=step)
    np.testing.assert_allclose(result.crossings["ball.impact"], impacts(20), rtol=0, atol=1e-9)
    velocity = result["ball.velocity"]
    twice = np.flatnonzero(np.diff(velocity.t) == 0)
    np.testing.assert_array_equal(velocity.t[twice], result.crossings["ball.impact"])
    np.testing.assert_allclose(velocity.values[twice], -math.sqrt(2 * G) * 0.8 ** np.arange(20), rtol=1e-7)
    np.testing.assert_allclose(velocity.values[twice + 1], -0.8 * velocity.values[twice], rtol=1e-9)
    assert result["ball.height"].values.min() > -1e-11


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("restitution", "floor"), [(0.8, 0.0), (0.5, 1.0), (0.05, 1000.0), (0.0, 0.0)])
def test_endless_bouncing_ends_with_the_name_of_the_block(engine, restitution, floor):
    with pytest.raises(db.SimulationError, match=r"chatters.*'impact' of block 'ball'") as caught:
        chain(ball=Ball(restitution, floor)).run(10.0, engine=engine, step=0.1 if engine == "python" else None)
    assert caught.value.time == pytest.approx(impacts(500, restitution)[-1], abs=1e-3)
    assert caught.value.result["ball.height"].values.min() > -1e-9


def thermostat(cold=0.0):
    d = db.Diagram()
    d.add("room", blocks.LowPass(1 / (2 * np.pi), initial=cold + 0.5))
    d.connect(add(d, "relay", blocks.Relay(cold + 0.6, cold + 0.4, high=cold, low=cold + 1), u="room.y").y, "room.u")
    return d


@pytest.mark.parametrize(("engine", "cycles", "cold"), [("compiled", 200, 0), ("compiled", 200, 293), ("python", 5, 0)])
def test_a_thermostat_keeps_time(engine, cycles, cold):
    times = math.log(0.5 / 0.4) + math.log(0.6 / 0.4) * np.arange(2 * cycles)
    result = thermostat(cold).run(round(times[-1] + 0.2, 1), engine=engine, step=0.05 if engine == "python" else None)
    relay = result["relay.y"]
    np.testing.assert_allclose(relay.t[1:][np.diff(relay.values) != 0], times, rtol=0, atol=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("period", [None, 0.5])
def test_a_relay_switches_on_touching_and_at_the_start(engine, period):
    levels = blocks.Profile(
        [0, 1, 2, 3, 4, 5, 6], [[1, 0.5], [0.5, 0.5], [0.4, 0.6], [0.5, 0.5], [0.6, 0.4], [0.5, 0.5], [0.5, 0.5]]
    )
    y = fed(blocks.Relay(0.6, 0.4, period=period), u=levels).run(6.0, engine=engine, step=0.25)["b.y"]
    assert y.at([0, 1.5, 2.5, 3.5, 4.5, 6]).T.tolist() == [[1, 1, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0]]


class Count(db.Block):
    direction: str
    u = db.Input()
    y = db.Output("any")
    n = db.State()

    def declare(self):
        return [*super().declare(), db.Crossing(self.direction, name="edge")]

    def output(self, n):
        return n

    def crossing(self, u):
        return u

    def jump(self, n):
        return n + 1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("source", "counts"),
    [
        (blocks.Sine(1.0, 5.0, phase=1.0), (5, 5, 10)),
        (blocks.Sine(1.0, 5.0, offset=-0.99999), (5, 5, 10)),
        (blocks.Pulse(5.0, time=0.05), (5, 5, 10)),
        (blocks.Ramp(2.0, before=-1.0), (1, 0, 1)),
        (blocks.Sine(1.0, 5.0, phase=1.0, period=0.01), (5, 5, 10)),
    ],
)
def test_directions(engine, source, counts):
    for direction, count in zip(("rising", "falling", "either"), counts, strict=True):
        assert fed(Count(direction), u=source).run(1.0, engine=engine, step=0.25)["b.y"].values[-1] == count


class Bounds(db.Block):
    """Two crossings, and a block that runs as Python."""

    y = db.Output("any")
    x = db.State()
    v = db.State(1.0)
    top = db.Crossing("rising")
    bottom = db.Crossing("falling")

    def output(self, x):
        return float(x)

    def derivative(self, v):
        return v, 0.0

    def crossing(self, x):
        return x - 1, x + 1

    def jump(self, top):
        return {"v": -2.0 if top else 4.0}


def test_a_block_in_python_has_events_too_and_knows_which():
    with pytest.warns(db.SlowBlockWarning):
        found = chain(b=Bounds()).run(3.0, step=0.3).crossings
    assert (found["b.top"], found["b.bottom"]) == (pytest.approx([1, 2.5]), pytest.approx([2]))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("period", "time"), [(None, math.log(2)), (0.01, 0.7)])
def test_stop_ends_the_run_and_says_why(engine, period, time, tmp_path):
    over = db.block(lambda u: u > 0.5)
    d = chain(
        one=blocks.Constant(1.0),
        lag=blocks.LowPass(1 / (2 * np.pi), period=period),
        over=over(),
        end=blocks.Stop("hot"),
    )
    result = d.run(5.0, engine=engine, step=0.05)
    assert result.simulated_seconds == result["lag.y"].t[-1] == pytest.approx(time, abs=1e-8)
    assert result.stop_reason.startswith("Block 'end' stopped the run at t = 0.") and result.stop_reason.endswith("hot")
    assert d.run(0.5, engine=engine, step=0.05).stop_reason is None
    result.save(tmp_path / "r.npz")
    again = db.Result.load(tmp_path / "r.npz")
    assert (again.stop_reason, again.crossings["end.condition"]) == (result.stop_reason, [result.simulated_seconds])


def test_a_condition_that_holds_at_the_start_stops_at_once():
    result = fed(blocks.Stop(), u=[0.0, 1.0]).run(1.0)
    assert (result.simulated_seconds, len(result["u.y"])) == (0, 1)


def test_both_sides_of_a_jump_reach_a_csv(tmp_path):
    result = chain(ball=Ball()).run(1.0, step=0.1)
    result.save(tmp_path / "r.csv")
    np.testing.assert_array_equal(db.Result.load(tmp_path / "r.csv")["ball.velocity"], result["ball.velocity"])


@pytest.mark.parametrize(
    ("engine", "step"), [("compiled", None), ("compiled", 0.37), ("compiled", 5.0), ("python", 0.37)]
)
def test_the_delay_equation_follows_its_series(engine, step):
    d = chain(x=blocks.Integrator(1.0), late=blocks.TransportDelay(1.0, initial=1.0), minus=blocks.Gain(-1.0))
    d.connect("minus.y", "x.u")
    x = d.run(10.0, engine=engine, step=step)["x.y"]
    series = sum((-1) ** k * np.maximum(x.t - k + 1, 0) ** k / math.factorial(k) for k in range(12))
    np.testing.assert_allclose(x.values, series, rtol=0, atol=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("delay", [0.013, 0.2, 0.7])
def test_a_delay_keeps_sines_and_narrow_pulses(engine, delay):
    sine = fed(blocks.TransportDelay(delay, [5.0, 6.0]), u=blocks.Sine([1.0, 2.0], 3.0)).run(
        1.0, engine=engine, step=0.1
    )
    t = sine["b.y"].t[:, None]
    np.testing.assert_allclose(
        sine["b.y"], np.where(t < delay, [5, 6], [1, 2] * np.sin(6 * np.pi * (t - delay))), atol=1e-6
    )
    d = chain(pulse=blocks.Pulse(4.0, 1e-4), late=blocks.TransportDelay(delay), area=blocks.Integrator())
    area = d.run(1.0, engine=engine, step=0.1)["area.y"].values[-1]
    assert area == pytest.approx(math.ceil((1 - delay) * 4) * 2.5e-5, rel=1e-9)


def test_a_delay_forgets_what_it_has_shown():
    run = chain(t=blocks.Time(), late=blocks.TransportDelay(0.5)).start(log=[])
    run.advance(100.0)
    assert run["late.y"] == pytest.approx(99.5)
    assert max(map(len, run._engine.buffers.arrays)) < 3000


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"edge": db.Crossing()}, "no `crossing` method"),
        (
            {"edge": db.Crossing(), "x": db.State(), "crossing": lambda self, x: x, "jump": lambda self: {"y": 1}},
            "no state",
        ),
    ],
)
def test_mistakes_are_named(body, message):
    with pytest.raises(db.DiagramError, match=message):
        chain(b=type("Wrong", (db.Block,), body)()).run(1.0)
    with pytest.raises(db.DiagramError, match="Did you mean 'rising'"):
        db.Crossing("raising")


def test_a_relay_with_more_thresholds_than_inputs_says_so():
    with pytest.raises(db.DriveblocksError, match="on and off are wider than its input"):
        chain(wave=blocks.Sine(), relay=blocks.Relay([0.1, 0.5], -0.1)).run(1.0)
    both = chain(wave=blocks.Sine(np.ones(2)), relay=blocks.Relay([0.1, 1.5], -2.0)).run(1.0)
    assert both["relay.y"].values[-1].tolist() == [1, 0]
