"""Enabled and triggered subsystems."""

import pickle

import numpy as np
import pytest
from wiring import ENGINES, add, assert_engines_agree

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import linearize

GATE = blocks.Pulse(1.0, 0.5, time=0.25)  # true from 0.25 to 0.75 s, and from 1.25 to 1.75 s


def around(block, period=None):
    """A subsystem of one block, named "inner"."""
    d = db.Diagram(period=period)
    node = d.add("inner", block)
    for port in {"u", "enable", "trigger"}.intersection(dir(node)):
        d.connect(d.input(port if port == "u" else f"inner_{port}"), node[port])
    if "y" in dir(node):
        d.output("y", node.y)
    return d


def enabled(block, period=None, **options):
    d = around(block, period)
    d.enable(**options)
    return d


def fed_subsystem(subsystem, **sources):
    d = db.Diagram()
    for port, source in sources.items():
        d.add(port, source if isinstance(source, db.Block) else blocks.Constant(source))
    add(d, "b", subsystem, **{port: f"{port}.y" for port in sources})
    return d


def counter(edge="rising", period=None, **options):
    """Adds its input up, once at each edge."""
    d = db.Diagram(period=period)
    total = add(d, "total", blocks.Sum(), u1=d.input("u"))
    d.connect(add(d, "last", blocks.Delay(), u=total.y).y, total.u2)
    d.output("y", total.y)
    d.trigger(edge, **options)
    return d


@pytest.mark.parametrize("period", [None, 0.01])
@pytest.mark.parametrize("outputs", ["hold", "reset"])
@pytest.mark.parametrize("states", ["hold", "reset"])
def test_states_and_outputs_hold_or_reset(states, outputs, period):
    inner = enabled(blocks.Integrator(1.0), period, states=states, outputs=outputs, initial=-3.0)
    y = assert_engines_agree(fed_subsystem(inner, u=[2.0, 4.0], enable=GATE), 1.6, step=0.1)["b.y"]
    slope, restart = np.array([2, 4]), 0.5 * (states == "hold")
    held = 1 + slope * (0.5 - (period or 0)) if outputs == "hold" else [-3, -3]
    wanted = [[-3, -3], 1 + 0.25 * slope, held, 1 + slope * (restart + 0.25)]
    np.testing.assert_allclose(y.at([0.1, 0.5, 1.0, 1.5]), wanted, atol=1e-9)


@db.block
def Root(u):
    return np.sqrt(u)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_last_value_is_held_and_no_nan_gets_out(engine):
    d = fed_subsystem(enabled(Root()), u=blocks.Sine(frequency=0.9, offset=0.25))
    d.connect(add(d, "large", blocks.Compare(">", 0.16), u="u.y").y, "b.enable")
    add(d, "area", blocks.Integrator(), u="b.y")
    result = d.run(1.0, step=0.1, log="*", engine=engine)
    assert result["b.y"].at(0.8) == pytest.approx(0.4, abs=1e-9)
    assert result["b.inner.y"].at(0.8) == 0
    assert sorted(result) == ["area.y", "b.inner.y", "b.y", "large.y", "u.y"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_disabled_block_does_not_stop_the_run(engine):
    d = fed_subsystem(enabled(blocks.Stop()), u=1.0, enable=GATE)
    assert "'b.inner' stopped the run at t = 0.25 s" in d.run(1.0, step=0.1, engine=engine).stop_reason


@pytest.mark.parametrize("engine", ENGINES)
def test_hardware_is_not_called_while_disabled(engine):
    calls = []

    @db.block(compiled=False)
    def Transmit(t, u):
        calls.append(t)

    fed_subsystem(enabled(Transmit(), 0.25), u=1.0, enable=GATE).run(1.25, engine=engine)
    assert calls == [0.25, 0.5, 1.25]


def test_an_index_out_of_range_raises_no_alarm_while_disabled():
    table = np.array([5.0, 6.0])
    pick = db.block(lambda u: table[u.astype(int)])
    y = fed_subsystem(enabled(pick(), 0.25), u=blocks.Step(0.75, 9.0, 1.0), enable=GATE).run(1.0)["b.y"]
    assert y.values.tolist() == [0, 6, 6, 6, 6]


class Tally(db.Block):
    u = db.Input("any")
    y = db.Output("any")
    count = db.State()
    passes = db.Crossing()

    def output(self, count):
        return count

    def crossing(self, u):
        return u

    def jump(self, count):
        return count + 1


@pytest.mark.parametrize(("states", "before", "wanted"), [("hold", -1, 1), ("hold", 1, 0), ("reset", -1, 0)])
def test_a_crossing_keeps_its_side_while_held_and_forgets_it_on_a_reset(states, before, wanted):
    d = fed_subsystem(enabled(Tally(), states=states), u=blocks.Step(1.0, 1.0, before), enable=GATE)
    result = assert_engines_agree(d, 1.5, step=0.1)
    assert result["b.y"].values[-1] == wanted
    assert list(result.crossings) == ["b.inner.passes"]


@pytest.mark.parametrize("period", [None, 0.05])
@pytest.mark.parametrize(("outer", "inner", "wanted"), [("hold", "reset", 0.65), ("reset", "hold", 0.25)])
def test_an_outer_subsystem_pauses_or_resets_all_within_it(outer, inner, wanted, period):
    nested = enabled(enabled(blocks.Integrator(), states=inner), period, states=outer)
    d = fed_subsystem(nested, u=1.0, enable=GATE, inner_enable=blocks.Step(0.35))
    assert assert_engines_agree(d, 1.5, step=0.05)["b.y"].values[-1] == pytest.approx(wanted)


def test_a_slow_block_holds_its_output_for_a_continuous_one():
    inner = db.Diagram()
    add(inner, "slow", blocks.ZeroOrderHold(period=0.5), u=inner.input("u"))
    inner.output("y", add(inner, "area", blocks.Integrator(), u="slow.y").y)
    inner.enable()
    y = fed_subsystem(inner, u=2.0, enable=GATE).run(1.5, step=0.05)["b.y"]
    assert y.values[-1] == pytest.approx(2 * (0.25 + 0.25))


def test_a_long_delay_stands_still_while_disabled():
    d = fed_subsystem(enabled(blocks.Delay(120, -1.0), 0.005), u=blocks.Time(), enable=GATE)
    y = assert_engines_agree(d, 1.5)["b.y"]
    assert y.at([1.3, 1.4]) == pytest.approx([-1, 0.3])


def test_an_enable_passes_no_clock_on():
    d = fed_subsystem(enabled(blocks.LowPass(1.0)), u=1.0, enable=blocks.Step(0.5, period=0.25))
    assert d.run(0.6, step=0.05)["b.y"].values[-1] == pytest.approx(1 - np.exp(-0.2 * np.pi))


@pytest.mark.parametrize(
    ("edge", "times"), [("rising", [0.23, 1.23]), ("falling", [0.73]), ("either", [0.23, 0.73, 1.23])]
)
@pytest.mark.parametrize("clocked", ["not", "subsystem", "signal"])
def test_a_trigger_runs_its_subsystem_once_at_each_edge(edge, times, clocked):
    wave = blocks.Sine(phase=-0.46 * np.pi, period=0.1 if clocked == "signal" else None)
    inner = counter(edge, 0.1 if clocked == "subsystem" else None, initial={"y": -1.0})
    y = assert_engines_agree(fed_subsystem(inner, u=blocks.Time(), trigger=wave), 1.5, step=0.1)["b.y"]
    assert y.at(0.2) == -1
    assert y.values[-1] == pytest.approx(sum(times) + 0.07 * len(times) * (clocked != "not"), abs=1e-9)


@pytest.mark.parametrize("period", [None, 0.025])
def test_a_subsystem_is_both_enabled_and_triggered(period):
    inner = counter(period=period)
    inner.enable(states="reset")
    d = fed_subsystem(inner, u=1.0, trigger=blocks.Pulse(5.0, time=0.1), enable=GATE)
    y = assert_engines_agree(d, 1.55, step=0.05)["b.y"]
    assert y.at([0.2, 0.6, 1.0, 1.55]).tolist() == [0, 2, 3, 2]


@pytest.mark.parametrize("period", [None, 0.05])
def test_a_trigger_within_a_trigger(period):
    outer = around(counter(), period)
    outer.trigger()
    d = fed_subsystem(outer, u=1.0, trigger=blocks.Pulse(5.0, time=0.1), inner_trigger=GATE)
    assert assert_engines_agree(d, 1.4, step=0.05)["b.y"].at([0.25, 0.35, 1.4]).tolist() == [0, 1, 2]


def test_parameters_are_reached_by_set_by_a_run_and_by_a_sweep():
    d = fed_subsystem(enabled(blocks.Gain(2.0)), u=1.0, enable=GATE)
    d.set("b.inner.gain", 3.0)
    run = pickle.loads(pickle.dumps(d)).start(step=0.05)
    run.advance(0.5)
    assert run["b.y"] == 3
    run.set("b.inner.gain", 4.0)
    run.advance(1.0)
    twin = run.copy()
    twin.set("b.inner.gain", 5.0)
    twin.advance(1.2)
    assert twin["b.y"] == 4
    assert d.run(1.1, step=0.05, begin=run)["b.y"].values[-1] == 4
    metrics = {"last": lambda result: result["b.y"].values[-1]}
    found = db.studies.sweep(d, {"b.inner.gain": [1.0, 7.0]}, stop=1.0, metrics=metrics)
    assert list(found["last"]) == [1, 7]


@pytest.mark.parametrize(("at", "gain"), [(0.5, 1.0), (1.0, 0.0)])
@pytest.mark.parametrize("period", [None, 0.05])
def test_the_linear_form_is_that_of_the_present_mode(period, at, gain):
    d = fed_subsystem(enabled(blocks.Integrator(), period, states="reset"), u=1.0, enable=GATE)
    system = linearize(d, "u.y", "b.y", at=at)
    assert len(system.A) == 1 and (system.C @ system.B).item() == pytest.approx(gain * (period or 1))


def test_a_stiff_subsystem_has_a_finite_jacobian_while_disabled():
    d = fed_subsystem(enabled(Root()), enable=0.0)
    add(d, "fast", blocks.LowPass(1e7), u=add(d, "sum", blocks.Sum(), u1="b.y", u2=d.add("c", blocks.Sine()).y).y)
    d.connect("fast.y", "b.u")
    assert d.run(0.75, step=0.25)["fast.y"].values[-1] == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize("period", [None, 0.1])
def test_an_enable_that_is_nan_fails_the_run(period):
    d = fed_subsystem(enabled(blocks.Gain(1.0), period), u=-1.0)
    d.connect(add(d, "root", Root(), u="u.y").y, "b.enable")
    with pytest.raises(db.SimulationError, match="root.y"):
        d.run(1.0, log="b.y")


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (blocks.Integrator(), "steady flow of time"),
        (blocks.DelayCompensation(), "steady flow of time"),
        (blocks.Delay(period=0.1), "period of its own"),
        (blocks.TransportDelay(0.1), "past cannot be held"),
        (blocks.WhiteNoise(), "needs a clock"),
    ],
)
def test_what_cannot_be_triggered(block, words):
    inner = around(block)
    inner.trigger()
    sources = {"u": 1.0} if "u" in dir(inner["inner"]) else {}
    with pytest.raises(db.DiagramError, match=f"'b.inner'.*{words}"):
        fed_subsystem(inner, trigger=GATE, **sources).run(1.0)


def test_mistakes_are_named():
    with pytest.raises(db.ParameterError, match="'reset'"):
        db.Diagram().enable(states="rest")
    with pytest.raises(db.ParameterError, match="finite numbers"):
        db.Diagram().trigger(initial="low")
    with pytest.raises(db.DiagramError, match="only as a subsystem"):
        enabled(blocks.Time()).start()
    with pytest.raises(db.DiagramError, match=r"Open input: b\.enable"):
        fed_subsystem(enabled(blocks.Time())).run(1.0)
    with pytest.raises(db.DiagramError, match="'z', which is no output"):
        fed_subsystem(enabled(blocks.Time(), initial={"z": 1}), enable=1.0).run(1.0)
    d = fed_subsystem(enabled(blocks.Time()))
    d.connect("b.y", "b.enable")
    with pytest.raises(db.DiagramError, match="Algebraic loop") as caught:
        d.run(1.0)
    assert "LoopSolver" not in str(caught.value)
