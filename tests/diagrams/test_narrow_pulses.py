"""A pulse far narrower than a step keeps its area, whatever it is made of."""

import numpy as np
import pytest
from wiring import ENGINES, add, chain, fed, row

import driveblocks as db
from driveblocks import blocks

pytestmark = pytest.mark.filterwarnings("error")


def roots(x, a, w):
    return np.prod([(x - each) * (x - each - w) for each in (a, a + 0.07, a + 0.11)])


# Each with its area in widths. `u` is in widths from the middle `a`, which `x` passes at a rate of 1.
SHAPES = {
    "six roots": (lambda u, x, a, w: roots(x, a, w) < 0, 3),
    "a rational bell, cut": (lambda u, x, a, w: 1 / (1 + u**2) > 0.5, 2),
    "a bell in another base, cut": (lambda u, x, a, w: 2.0 ** (-(u**2)) > 0.5, 2),
    "a logarithm's cusp": (lambda u, x, a, w: np.log((x - a) ** 2 + w**2) < np.log(2 * w**2), 2),
    "a root's cusp": (lambda u, x, a, w: ((x - a) ** 2) ** 0.05 < w**0.1, 2),
    "a near miss": (lambda u, x, a, w: np.hypot(x - a, w) < w * np.sqrt(2), 2),
    "a pole": (lambda u, x, a, w: np.tan(x - a + np.pi / 2) > 1 / np.tan(w), 1),
    "a Gaussian": (lambda u, x, a, w: np.exp(-(u**2)), np.sqrt(np.pi)),
    "a secant": (lambda u, x, a, w: 1 / np.cosh(u) ** 2, 2),
    "two logistic edges": (lambda u, x, a, w: 1 / (1 + np.exp(-u)) - 1 / (1 + np.exp(3 - u)), 3),
    "a flat top": (lambda u, x, a, w: 1 / (1 + u**8), np.pi / 4 / np.sin(np.pi / 8)),
    "a negative power": (lambda u, x, a, w: (1 + u**2) ** -2.5, 4 / 3),
    "a steep power": (lambda u, x, a, w: np.cos(x - a) ** (1 / w**2), np.sqrt(2 * np.pi)),
}


def ramped(*line):
    """In a row after a state that equals the time, and before an integrator."""
    return row(blocks.Constant(1.0), blocks.Integrator(), *line, blocks.Integrator())


def area_of(d, **options):
    last = f"b{len(d.blocks) - 1}.y"
    return d.run(1.0, **{"step": 1.0, "log": last} | options)[last].values[-1]


@pytest.mark.parametrize("name", SHAPES)
def test_a_pulse_in_a_state(name):
    shape, widths = SHAPES[name]

    @db.block
    def Pulse(u, *, a=0.5, w=1e-3):
        with np.errstate(over="ignore"):
            return shape((u - a) / w, u, a, w) / w

    d, random = ramped(Pulse()), np.random.default_rng(len(name))
    for engine in ["compiled"] * 4 + ["python"] * (name in ("six roots", "a near miss")):
        d.set("b2.a", random.uniform(0.1, 0.8))
        d.set("b2.w", 10 ** random.uniform(-5, -3))
        assert area_of(d, engine=engine) == pytest.approx(widths, rel=1e-3)


def test_a_quartic_in_one_block_against_a_level_in_the_next():
    quartic = db.block(lambda u, *, a=0.0, b=0.0: (u - a) * (u - a - 1e-4) * (u - b) * (u - b - 1e-4))
    d = ramped(quartic(), db.block(lambda u, *, level=0.0: 1.0 * (u < level))())
    for a, b in np.random.default_rng(0).uniform([0.05, 0.55], [0.45, 0.95], (20, 2)):
        d.set("b2.a", a)
        d.set("b2.b", b)
        assert area_of(d) == pytest.approx(2e-4, rel=1e-3)


def test_a_declared_crossing_finds_both_dips_of_a_quartic():
    class Quartic(db.Block):
        y = db.Output()
        count = db.State()
        dip = db.Crossing("falling")

        def output(self, count):
            return count

        def crossing(self, t):
            return (t - 0.13) * (t - 0.131) * (t - 0.72) * (t - 0.721)

        def jump(self, count):
            return count + 1

    for engine in ENGINES:
        found = chain(q=Quartic()).run(1.0, step=1.0, engine=engine).crossings["q.dip"]
        assert found == pytest.approx([0.13, 0.72], abs=1e-9)


SMOOTH = [np.sin, np.tanh, np.arctan, np.abs, np.square, np.arcsinh, lambda v: np.hypot(v, 1)]
SMOOTH += [lambda v: np.exp(-v * v), lambda v: 1 / (1 + v * v), lambda v: np.log(1 + v * v)]


def random_function(random, depth):
    if not depth:
        zero, slope = random.uniform(0, 1), 10 ** random.uniform(0, 2.5)
        return lambda x: slope * (x - zero)
    first, second = random_function(random, depth - 1), random_function(random, random.integers(depth))
    outer = SMOOTH[random.integers(len(SMOOTH))]
    return [lambda x: outer(first(x)), lambda x: first(x) * second(x), lambda x: first(x) + second(x)][
        random.choice(3, p=[0.5, 0.25, 0.25])
    ]


@pytest.mark.parametrize("seed", range(8))
def test_a_random_function_that_barely_passes_a_level(seed):
    random, x, reach = np.random.default_rng(seed), np.linspace(0, 1, 200_001), 20
    tops = []
    while not 0 < len(tops) < 100:
        function = random_function(random, 3)
        y = function(x)
        middle, sides = y[reach:-reach], np.maximum(y[: -2 * reach], y[2 * reach :])
        is_top = (middle > np.roll(middle, 1)) & (middle > np.roll(middle, -1))
        tops = np.flatnonzero(is_top & (middle > sides + 1e-9 * abs(y).max()))
    level = sides[random.choice(tops)]
    low, high = np.minimum(y[1:], y[:-1]), np.maximum(y[1:], y[:-1])
    above = np.clip((high - level) / np.maximum(high - low, 1e-300), 0, 1).mean()
    d = ramped(db.block(lambda u: function(u))(), db.block(lambda u: 1.0 * (u > level))())
    assert area_of(d) == pytest.approx(above, abs=0.1 * reach * x[1])


def test_a_rounded_corner_is_not_left_to_the_error_control():
    """Its first lobe lies between the samples that the error is estimated from."""
    size = db.block(lambda u: np.sqrt(((u - 0.08) * (u - 0.25)) ** 2 + 1e-14))
    assert area_of(ramped(size())) == pytest.approx(1 / 3 - 0.33 / 2 + 0.02 + 0.17**3 / 3, rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "source",
    [
        db.block(lambda t: np.exp(-(((t - 0.2137) / 1e-4) ** 2)) / 1e-4 / np.sqrt(np.pi))(),
        db.block(lambda t: np.maximum(t * (1e-3 - t), 0) * 6e9)(),
        blocks.Profile([0, 0.21, 0.2101, 0.2102], [0, 0, 1e4, 0]),
    ],
    ids=["bell", "at the start", "triangle"],
)
def test_a_pulse_comes_out_of_a_delay(source, engine):
    assert area_of(row(source, blocks.TransportDelay(0.33), blocks.Integrator()), engine=engine) == pytest.approx(
        1, rel=1e-4
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_pulse_inside_a_solved_loop(engine):
    d = row(blocks.LoopSolver(iterations=4), blocks.Integrator())
    half = db.block(lambda u, t: u / 2 + 5e3 * (abs(t - 0.4137) < 5e-5))
    d.connect(add(d, "half", half(), u="b0.y").y, "b0.u")
    assert d.run(1.0, step=1.0, engine=engine)["b1.y"].values[-1] == pytest.approx(1, rel=1e-6)


def test_a_pulse_in_a_subclass_of_a_block_that_has_none():
    class Jam(blocks.FanLoad):
        def output(self, speed):
            return 1e4 * (abs(speed - 0.4137) < 5e-5)

    d = fed(Jam(1.0, 1.0), speed=blocks.Ramp(1.0))
    add(d, "area", blocks.Integrator(), u="b.torque")
    assert d.run(1.0, step=1.0)["area.y"].values[-1] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("power", [2, 4])
def test_a_power_that_was_once_huge_against_a_tiny_level(power):
    near = db.block(lambda t: (t - 9876.5) ** power < 1e-4**power)
    assert row(near(), blocks.Integrator()).run(1e4)["b1.y"].values[-1] == pytest.approx(2e-4, rel=1e-5)


def rounding_noise(t):
    return np.hypot(np.sin(t) ** 2 + np.cos(t) ** 2 - 1, np.sin(2 * t) - 2 * np.sin(t) * np.cos(t))


def test_a_value_that_wavers_at_its_threshold_ends_the_search_and_says_so():
    d = row(db.block(lambda t: np.minimum(rounding_noise(t), 1))(), blocks.Integrator())
    with pytest.warns(UserWarning, match="'b0' has a value that kept wavering"):
        assert d.run(100.0, step=100.0)["b1.y"].values[-1] < 1e-12


def test_a_value_that_settles_on_its_threshold_with_magnified_rounding_is_no_wavering():
    d = row(blocks.Constant(1.0), blocks.PI(0.5, 5.0, 1.0, "freeze"))
    assert d.run(0.2, step=1e-3)["b1.y"].values[-1] == 1


def test_noise_under_a_root_is_no_matter_if_nothing_is_decided_on_it():
    d = row(db.block(rounding_noise)(), blocks.Integrator())
    assert d.run(100.0, step=100.0)["b1.y"].values[-1] < 1e-12


def test_a_corner_that_is_touched_again_and_again_is_no_wavering():
    on = db.block(lambda t: 1.0 * (np.arcsin(np.sin(2000 * np.pi * t)) > 0.4 * np.pi))
    assert area_of(row(on(), blocks.Integrator())) == pytest.approx(0.1, rel=1e-6)
