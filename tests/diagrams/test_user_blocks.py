"""A user's block gives the same answer compiled as on floats, or the user is told."""

import cmath
import math
import random
import warnings

import cloudpickle
import numpy as np
import pytest
from scipy.special import j0
from wiring import ENGINES, chain, fed

import driveblocks as db
from driveblocks import blocks

WAVE = blocks.Sine([2.0, 1.5, 3.0], [1.0, 2.3, 0.7], [0.1, 1.0, 2.0])
MATRIX = np.array([[0.0, 2.0, 1.0], [1.0, -1.0, 0.5], [3.0, 0.2, -2.0]])


def filled(u):
    y = np.zeros(2)
    y[0] = u[0]
    return y


def filled_like(u):
    y = np.zeros_like(u)
    y[0], y[1:] = u[2], u[:2]
    y += 1
    return y


def swallowed(u):
    try:
        return math.cos(u[0])
    except TypeError:
        return 0.0


TRACEABLE = [
    lambda u: np.array([u[1], u[0] * u[2], 1.0]),
    lambda u: np.where(u > 0.3, np.sin(u), -u) + np.clip(u, -1, 0.5) + np.sign(u) + np.minimum(u, u[::-1]),
    lambda u: np.stack([u.max(), u.min(), u.sum(), u.mean(), np.prod(u), np.linalg.norm(u), u @ u, np.dot(u, u)]),
    lambda u: np.concatenate([u % 0.7, u % -0.7, u // 0.7, np.fmod(u, 0.7), np.round(u), np.trunc(u), np.ceil(u)]),
    lambda u: np.hstack([np.arctan2(u[0], u[1]), np.hypot(u[0], u[1]), np.tanh(u), np.exp(u), 2**u, abs(u) ** 1.5]),
    lambda u: np.hstack([np.log1p(u * u), np.log10(1 + u**2), np.arcsin(u / 4), np.arcsinh(u), np.copysign(2, u)]),
    lambda u: np.linalg.solve(MATRIX + np.diag(u), u),
    lambda u: np.linalg.inv(MATRIX + np.outer(u, u)) * np.linalg.det(MATRIX * u),
    lambda u: np.linalg.cholesky(np.eye(3) + np.outer(u, u)).T,
    lambda u: np.cross(u, MATRIX @ u) + np.cumsum(u) + np.roll(u, 1) + np.trace(np.outer(u, u)),
    lambda u: np.interp(u, [-1, 0, 2], [3, 1, 4]) + np.polyval([1, -2, 3], u),
    lambda u: (u[0] > 0) * 2.0 + ((u[1] > 0) & ~(u[2] > 1)) * 1.0 + np.any(u > 2.5) * 4.0,
    lambda u: np.isnan(np.maximum(np.sqrt(u), 0.5)) + 2.0 * np.isnan(np.minimum(1.0, np.log(u))),
    lambda u: np.sqrt(u * u * 1.1 - u * u * 1.1),
    filled_like,
]
UNTRACEABLE = [
    (lambda u: math.sin(u[0]), "math"),
    (lambda u: float(u[0]), "float"),
    (filled, "np.zeros"),
    (lambda u: u[0] if u[0] > 0 else 0.0, "np.where"),
    (lambda u: max(u[0], u[1]), "np.where"),
    (lambda u: ((u[0] + 1j * u[1]) * 1j).real, "complex"),
    (lambda u: cmath.exp(1j * u[0]).imag, "complex|NumPy"),
    (lambda u: j0(u), "j0"),
    (lambda u: np.argsort(u), "argsort"),
    (lambda u: u[0] if isinstance(u[0], float) else 2 * u[0], "differs"),
    (swallowed, "differs"),
]


def expected(function, result):
    with np.errstate(all="ignore"):
        return np.array([function(u) for u in result["u.y"].values])


@pytest.mark.parametrize("function", TRACEABLE)
def test_numpy_code_compiles_to_what_it_gives_on_floats(function):
    result = fed(db.block(function)(), u=WAVE).run(1.0, step=0.01)
    np.testing.assert_allclose(result["b.y"].values, expected(function, result), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("function", "cure"), UNTRACEABLE)
def test_other_code_runs_by_callback_with_one_warning(function, cure):
    d = fed(db.block(function)(), u=WAVE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        d.add(f"unique{UNTRACEABLE.index((function, cure))}", blocks.Time())
        result = d.run(1.0, step=0.02)
        d.run(0.5, step=0.02)
    assert [w.category for w in caught] == [db.SlowBlockWarning]
    with pytest.raises(db.SlowBlockWarning, match=f"Block 'b'.*({cure})"):
        raise caught[0].message
    np.testing.assert_array_equal(result["b.y"].values, expected(function, result))


def test_a_random_block_is_not_frozen_into_a_constant():
    with pytest.warns(db.SlowBlockWarning, match="Noise"):
        result = fed(db.block(lambda u: u + random.random())(), u=0.0).run(1.0, step=0.1)
    assert len(set(result["b.y"].values)) == 11


class Relaxation(db.Block):
    rate: float = db.parameter(unit="1/s", above=0)
    u = db.Input()
    y = db.Output()
    x = db.State()

    def output(self, x):
        return x

    def derivative(self, u, x):
        return self.rate * (u - x) if u > x else 0.0


def test_untraceable_blocks_work_inside_a_continuous_loop():
    d = chain(s=blocks.Step(0.25), a=Relaxation(2.0), g=db.block(lambda u: math.fabs(u))(), i=blocks.Integrator())
    with pytest.warns(db.SlowBlockWarning):
        result = d.run(1.25, step=0.125)
    assert result["a.y"].values[-1] == pytest.approx(1 - math.exp(-2), rel=1e-6)
    assert result["i.y"].values[-1] == pytest.approx(1 - (1 - math.exp(-2)) / 2, rel=1e-6)


def test_a_python_decision_on_a_parameter_compiles_and_follows_changes():
    @db.block
    def Root(u, *, k=4.0):
        return u * math.sqrt(k) if k > 0 else -u

    d = fed(Root(), u=3.0)
    for k, y in ((4.0, 6.0), (9.0, 9.0), (-1.0, -3.0)):
        d.set("b.k", k)
        assert d.run(1.0)["b.y"].values[0] == y


def test_a_changed_global_is_not_served_from_the_cache():
    limits = {"upper": 1000.0}
    d = fed(db.block(lambda u: np.minimum(u, limits["upper"]))(), u=5000.0)
    assert d.run(1.0)["b.y"].values[0] == 1000
    limits["upper"] = 2000.0
    assert d.run(1.0)["b.y"].values[0] == 2000


def test_functions_of_one_name_are_kept_apart():
    assert [fed(db.block(lambda u, *, k=k: k * u)(), u=1.0).run(1.0)["b.y"].values[0] for k in (2, 3)] == [2, 3]


@pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning")
@pytest.mark.parametrize("engine", ENGINES)
def test_a_failing_block_reports_time_and_inputs(engine):
    d = fed(db.block(lambda u: math.sqrt(1 - u))(), u=blocks.Time())
    with pytest.raises(db.SimulationError, match=r"'b' failed in `output` at t = 1.5 s, u = 1.5. ValueError") as caught:
        d.run(3.0, step=0.5, engine=engine)
    assert isinstance(caught.value.__cause__, ValueError)
    assert len(caught.value.result["b.y"]) == 3


def test_mistakes_in_a_declaration_are_named():
    class Typo(db.Block):
        current = db.Input()
        y = db.Output()

        def output(self, curent):
            return curent

    class Wide(db.Block):
        y = db.Output("current", "abc")

        def output(self):
            return np.ones(2)

    class Silent(db.Block):
        y = db.Output("speed")

        def output(self):
            pass

    for block, message in (
        (Typo, "Did you mean 'current'"),
        (Wide, "2 wide, but it is 3 wide"),
        (Silent, "must return y"),
    ):
        with pytest.raises(db.DiagramError, match=message):
            chain(b=block()).run(1.0)


def test_a_class_keeps_its_port_order_when_sent_by_value():
    class Pair(db.Block):
        z = db.Output("any")
        a = db.Output("any")

        def output(self):
            return 1.0, 2.0

    rebuilt = type("Pair", (db.Block,), {})
    for name, value in sorted(vars(Pair).items()):
        if name in ("a", "z", "output", "_declared"):
            setattr(rebuilt, name, value)
    for cls in (rebuilt, cloudpickle.loads(cloudpickle.dumps(Pair))):
        assert chain(b=cls()).run(1.0)["b.z"].values[0] == 1


def test_a_result_that_shrinks_is_not_given_its_old_width():
    widths = [np.ones(2)]
    d = fed(db.block(lambda u: u * widths[0])(), u=3.0)
    assert d.run(1.0)["b.y"].values[0].tolist() == [3, 3]
    widths[0] = 1.0
    assert d.run(1.0)["b.y"].values[0].tolist() == 3


def test_parameters_written_in_other_usual_ways():
    class Weighted(db.Block):
        weights: np.ndarray = np.array([1.0, 2.0])
        shifts: db.Value = db.parameter(default=[10, 20])
        y = db.Output("any")

        def output(self):
            return 2 * self.weights + self.shifts

    class Plain(db.Block):
        y = db.Output("any")

        def __init__(self, level):
            self.level = 2 * level

        def output(self):
            return self.level

    assert chain(b=Weighted()).run(1.0)["b.y"].values[0].tolist() == [12, 24]
    assert chain(b=Weighted([3, 4])).run(1.0)["b.y"].values[0].tolist() == [16, 28]
    assert [chain(b=Plain(level)).run(1.0)["b.y"].values[0] for level in (1, 2.5)] == [2, 5]
    with pytest.raises(db.DiagramError, match="'period'.*Rename"):
        db.block(lambda t, *, period=1.0: t % period)


def test_an_array_parameter_changes_without_a_compile_and_during_a_run(programs):
    @db.block
    def Polynomial(u, *, weights=np.zeros(3)):  # noqa: B008
        return weights[0] + weights[1:] @ np.array([u, u * u])

    d = chain(two=blocks.Constant(2.0), sum=Polynomial())
    for weights in np.random.default_rng(0).normal(size=(3, 3)):
        d.set("sum.weights", weights)
        assert d.run(1.0)["sum.y"].values[-1] == pytest.approx(weights @ [1, 2, 4])
    assert len(programs) == 1
    run = d.start()
    run.set("sum.weights", np.ones(3))
    assert run["sum.y"] == 7
