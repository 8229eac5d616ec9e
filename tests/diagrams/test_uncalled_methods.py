"""A method that would never run is refused."""

import pytest
from wiring import fed

import driveblocks as db
from driveblocks import blocks


class Stateless(db.Block):
    u = db.Input()
    y = db.Output()

    def output(self, u):
        return u


class Forgetful(Stateless):
    def update(self, u):
        return u


class ForgetfulLag(Stateless):
    def derivative(self, u):
        return u


class Leaky(blocks.Integrator):
    def derivative(self, u, x):
        return u - x


class Doubling(blocks.Integrator):
    def update(self, u, x):
        return x + 2 * self.period * u


class LeakyPI(blocks.PI):
    def derivative(self, u, feedforward, limit, integral):  # PI.update calls it
        return u - integral


class Twice(db.Block):
    u = db.Input()
    y = db.Output()
    x = db.State()

    def step(self, u, x):
        return {"y": x, "x": u}

    def update(self, u):
        return 2 * u


class Quiet(blocks.Encoder):
    def output(self, angle):
        return 0.0, angle


class Unsampled(Forgetful):
    prefers_continuous = True
    x = db.State()


class UnsampledJumper(Unsampled):
    def jump(self):
        return 1.0


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (Forgetful(period=0.1), "update would never be called, because the block has no state"),
        (ForgetfulLag(), "derivative would never be called, because the block has no state"),
        (Leaky(period=0.1), "Integrator.update runs in its place"),
        (Doubling(), "Integrator.derivative runs in its place"),
        (Twice(period=0.1), "Twice.step runs in its place"),
        (Quiet(period=0.1), "Encoder.step runs in its place"),
        (Unsampled(), "has no `derivative`"),
        (UnsampledJumper(), "has no `derivative`"),
    ],
)
def test_refused(block, message):
    with pytest.raises(db.DiagramError, match=message):
        fed(block, **{"angle" if isinstance(block, Quiet) else "u": 1.0}).run(1.0)


@pytest.mark.parametrize(("block", "y"), [(Leaky(), 1.0), (Doubling(period=0.1), 60.0), (LeakyPI(0, 1, period=0.1), 1)])
def test_an_override_that_runs_is_accepted(block, y):
    assert fed(block, u=1.0).run(30.0)["b.y"].values[-1] == pytest.approx(y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("governed", [False, True])
def test_event_methods_without_a_crossing_are_warned_of(governed):
    class Undeclared(blocks.Integrator):
        def crossing(self, x):
            return x - 1

        def jump(self):
            return {"x": 0.0}

    class Declared(Undeclared):
        full = db.Crossing()

    def end(block):
        inner = fed(block, u=1.0)
        inner.output("y", "b.y")
        if governed:
            inner.enable(states="reset")
        return fed(inner, **{"enable": 1.0} if governed else {}).run(2.5)["b.y"].values[-1]

    assert end(Declared()) == pytest.approx(0.5)
    with pytest.warns(UserWarning, match="never called, because the block has no Crossing"):
        assert end(Undeclared()) == pytest.approx(2.5)
