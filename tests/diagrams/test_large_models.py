"""Large models: tapes, rings, tables in memory and the solver of large stiff systems, against NumPy and scipy."""

import shutil

import numpy as np
import pytest
from scipy import linalg, signal, stats
from wiring import row

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams._engine import program

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(0)
PERIOD = 0.01


def stable(size, fastest):
    turn = np.eye(size) + np.random.default_rng(size).normal(size=(size, size)) / size
    return turn * -np.geomspace(1, fastest, size) @ np.linalg.inv(turn)


@db.block
def everything(u):
    angles = np.stack([np.sin(u), np.arctan2(u, 0.3), np.tanh(u), np.hypot(u, 2.0), np.exp(u) % 0.7])
    return np.concatenate([angles, np.stack([np.sign(u), np.floor(u), np.fmin(u, 0.2), abs(u) ** 1.7, 1 / (2 + u)])])


@pytest.mark.parametrize(
    "build",
    [
        lambda: db.studies.scenario("speed-load-step", estimator="ekf5").diagram,
        lambda: row(blocks.Sine(period=1e-3), everything(), blocks.Delay(3), blocks.LowPass(3.0)),
        lambda: row(blocks.Sine(1.0, 9.0), blocks.Relay(0.3, -0.3), blocks.TransportDelay(0.01), blocks.LowPass(1e6)),
    ],
)
def test_tapes_give_the_same_bits_before_and_after_they_are_compiled(build, programs, monkeypatch):
    expected = build().run(0.3, step=1e-3)
    programs.clear()
    monkeypatch.setattr(program, "MOST_WRITTEN", 0)
    run = build().start(step=1e-3)
    run.advance(0.2)
    assert all(each.code.has_tapes for each in programs.values())
    for each in programs.values():
        each.seconds_on_tapes = np.inf
    run.advance(0.3)
    assert not all(each.code.has_tapes for each in programs.values())
    for name in expected:
        np.testing.assert_array_equal(run.result()[name].values, expected[name].values)


@pytest.mark.parametrize("amplitude", [1.0, np.array([1.0, 2.0, 3.0])])
def test_a_long_delay_is_exact_in_steps_in_copies_and_in_the_other_engine(amplitude):
    d = row(blocks.Sine(amplitude, 0.37, period=PERIOD), blocks.Delay(130, initial=7.0))
    d.add("faster", blocks.Sine(period=PERIOD / 2))
    whole = d.run(4.0)
    late = whole["b1.y"].values
    np.testing.assert_array_equal(late[130:], whole["b0.y"].values[:-130])
    assert (late[:130] == 7).all()
    run = d.start()
    run.advance(1.77)
    twin = run.copy()
    onward = d.run(2.0, begin=run, engine="python")["b1.y"]
    for each in (run, twin):
        each.advance(4.0)
        np.testing.assert_array_equal(each.result()["b1.y"].values, late)
    np.testing.assert_allclose(onward.values, whole["b1.y"].at(onward.t), atol=1e-12)


def test_a_long_delay_breaks_a_loop_and_reports_divergence():
    d = row(blocks.Delay(101, 1.0, period=1.0), blocks.Gain(1e200))
    d.connect(d["b1"].y, d["b0"].u)
    with pytest.raises(db.SimulationError, match="t = 101 s"):
        d.run(500.0, log="b0.y")


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_a_long_lookup_is_integrated_across_its_corners(engine):
    points = np.sort(np.random.default_rng(1).uniform(0, 10, 300))
    values = np.sin(points**2)
    d = row(blocks.Ramp(1.0, before=-0.1), blocks.Lookup(points, values), blocks.Integrator())
    result = d.run(0.7, step=0.35, engine=engine)
    np.testing.assert_allclose(result["b1.y"].values, np.interp(result["b0.y"].values, points, values), atol=1e-14)
    corners = np.concatenate([[-0.1], points[points < 0.6], [0.6]])
    area = np.trapezoid(np.interp(corners, points, values), corners)
    assert result["b2.y"].values[-1] == pytest.approx(area, rel=1e-9)


def test_a_table_is_changed_without_compiling(programs):
    points = np.linspace(-1, 1, 5000)
    d = row(blocks.Sine(np.array([0.5, 2.0]), period=PERIOD), blocks.Lookup(points, points**3))
    d.run(1.0)
    d.set("b1.values", np.cos(points))
    result = d.run(1.0)
    np.testing.assert_allclose(result["b1.y"].values, np.interp(result["b0.y"].values, points, np.cos(points)), 1e-14)
    assert len(programs) == 1


@pytest.mark.parametrize("engine", ["compiled", "python"])
@pytest.mark.parametrize("count", [6, 400])
def test_a_profile_keeps_its_jumps(count, engine):
    times = np.repeat(np.linspace(0.1, 0.9, count // 2), 2)
    values = np.random.default_rng(count).normal(size=(count, 2))
    result = row(blocks.Profile(times, values), blocks.Integrator()).run(1.0, step=0.5, engine=engine)
    area = np.trapezoid(values, times, axis=0) + 0.1 * (values[0] + values[-1])
    np.testing.assert_allclose(result["b1.y"].values[-1], area, rtol=1e-9)
    np.testing.assert_array_equal(result["b0.y"].values[[0, -1]], values[[0, -1]])


GRID = RANDOM.normal(size=(90, 70))
RISING = np.cumsum(RANDOM.uniform(0.1, 1, 6000)) / 3000 - 0.5
WORDS = RANDOM.integers(0, 256, 6000, dtype=np.uint8)
BANDED = np.eye(70, k=1) - 2 * np.eye(70)


def uses_tables(u, grid, rising):
    i = (u * 80).astype(int)
    j = (u * u * 60).astype(int)
    x = np.sin(u * np.arange(70))
    return np.concatenate(
        [
            np.stack([grid[i, j], grid[3, 4], rising[::-1][i], WORDS[j] ^ np.uint8(200), rising[:4970:71] @ x]),
            np.stack([np.searchsorted(rising, u), np.searchsorted(rising, rising[j], "right")]),
            np.stack([np.searchsorted(rising, rising[j]), np.take(rising, i), np.interp(u, rising, rising[::-1])]),
            grid[i, 5:8],
            grid[np.stack([i, j, 2]), 2:4].ravel(),
            grid.T[..., np.stack([i, j])][7],
            (grid @ x)[:3],
            (x @ grid[10:80, 5:60])[:3],
            (grid[::2] @ x)[:3],
            (BANDED @ x)[:3],
        ]
    )


class WithParameters(db.Block):
    grid: db.Value
    rising: db.Value
    u = db.Input()
    y = db.Output()

    def output(self, u):
        return uses_tables(u, self.grid, self.rising)


@db.block
def with_constants(u):
    return uses_tables(u, GRID, RISING)


@pytest.mark.parametrize("block", [WithParameters(GRID, RISING), with_constants()], ids=["parameters", "constants"])
def test_a_users_large_tables_mean_what_numpy_means(block):
    run = row(blocks.Sine(period=PERIOD), block).start()
    trace = run._engine.schedule.plan.traces["b1"]
    assert trace.methods[0].lookups and not trace.baked
    run.advance(1.0)
    result = run.result()
    expected = [uses_tables(u, GRID, RISING) for u in result["b0.y"].values]
    np.testing.assert_allclose(result["b1.y"].values, expected, rtol=1e-12, atol=1e-12)


def test_an_index_past_a_large_table_is_an_error():
    with pytest.raises(db.SimulationError, match="out of bounds"):
        row(blocks.Ramp(period=PERIOD), with_constants()).run(2.0)


class Interpolating(db.Block):
    points: db.Value
    u = db.Input()
    y = db.Output()

    def output(self, u):
        return np.interp(u, self.points, self.points)


def test_points_that_do_not_rise_are_left_to_numpy():
    points = np.roll(RISING, 2000)
    with pytest.warns(db.SlowBlockWarning):
        result = row(blocks.Sine(period=0.1), Interpolating(points)).run(1.0)
    np.testing.assert_array_equal(result["b1.y"].values, np.interp(result["b0.y"].values, points, points))


def test_zeros_in_a_large_matrix_still_break_a_loop():
    system = np.random.default_rng(2).normal(size=(21, 21)) / 10
    system[-1, -1] = 0

    class Packed(db.Block):
        u = db.Input(shape=())
        y = db.Output(shape=())
        x = db.State(1.0, shape=20)

        def step(self, u, x):
            found = system @ np.append(x, u)
            return {"y": found[-1], "x": found[:-1]}

    d = row(Packed(period=1.0))
    d.connect(d["b0"].y, d["b0"].u)
    closed = system[:-1, :-1] + np.outer(system[:-1, -1], system[-1, :-1])
    expected = [system[-1, :-1] @ np.linalg.matrix_power(closed, n) @ np.ones(20) for n in range(5)]
    np.testing.assert_allclose(d.run(4.0)["b0.y"].values, expected, rtol=1e-12)


@pytest.mark.parametrize(("fastest", "timing"), [(50, {}), (1e8, {}), (1e4, {"period": 0.1})])
def test_a_large_state_space_in_a_loop_follows_its_exponential(fastest, timing, programs):
    size = 40
    a, b, c = stable(size, fastest), np.ones((size, size)) / size, np.eye(size)[::-1]
    d = row(blocks.StateSpace(a, b, c, initial=1.0, **timing), blocks.Gain(-np.triu(np.ones((size, size))) / size))
    total = d.add("sum", blocks.Sum("++"))
    d.connect(d.add("zeros", blocks.Constant(np.zeros(size))).y, total.u1)
    d.connect(d["b1"].y, total.u2)
    d.connect(total.y, d["b0"].u)
    feedback = -np.triu(np.ones((size, size))) / size @ c
    change = linalg.expm(0.1 * (a + b @ feedback))
    if timing:
        held = linalg.expm(0.1 * a)
        change = held + np.linalg.solve(a, (held - np.eye(size)) @ b) @ feedback
    expected = [c @ np.linalg.matrix_power(change, n) @ np.ones(size) for n in range(11)]
    np.testing.assert_allclose(d.run(1.0, step=0.1)["b0.y"].values, expected, atol=2e-6)
    assert any(each.layout.solver for each in programs.values()) == (fastest == 1e8)


class Rod(db.Block):
    u = db.Input()
    y = db.Output()
    heat = db.State(shape=120)

    def output(self, heat):
        return heat

    def derivative(self, u, heat):
        return 121**2 * np.diff(np.concatenate([np.stack([u]), heat, [0.0]]), 2)


def test_a_stiff_rod_is_solved_sparsely_and_alike_in_steps(programs):
    d = row(blocks.Step(), Rod())
    heat = d.run(0.5, step=0.1)["b1.y"].values
    settled = np.linspace(1, 0, 122)[1:-1]
    a = 121**2 * (np.eye(120, k=1) + np.eye(120, k=-1) - 2 * np.eye(120))
    np.testing.assert_allclose(heat[2], settled - linalg.expm(0.2 * a) @ settled, atol=2e-6)
    assert any(each.layout.solver for each in programs.values())
    run = d.start(step=0.1)
    run.advance(0.2)
    run = run.copy()
    run.advance(0.5)
    np.testing.assert_array_equal(run.result()["b1.y"].values, heat)


def test_wide_limits_and_relays_are_located():
    slopes = np.linspace(1.1, 3, 260)
    d = row(blocks.Ramp(slopes), blocks.Saturation(-1.0, 1.0), blocks.Integrator())
    np.testing.assert_allclose(d.run(1.0, step=1.0)["b2.y"].values[-1], 1 - 0.5 / slopes, rtol=1e-9)
    d = row(blocks.Ramp(slopes), blocks.Relay(1.0, 0.0), blocks.Integrator())
    np.testing.assert_allclose(d.run(1.0, step=1.0, log="b2.y")["b2.y"].values[-1], 1 - 1 / slopes, rtol=1e-9)


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_a_long_filter_is_scipys(engine):
    top, bottom = np.random.default_rng(3).normal(size=40), np.append(2.0, np.full(39, 0.02))
    long = blocks.TransferFunction(top, bottom, domain="z")
    result = row(blocks.Sine(np.array([1.0, 2.0]), 3.0, period=PERIOD), long).run(1.0, engine=engine)
    np.testing.assert_allclose(result["b1.y"].values, signal.lfilter(top, bottom, result["b0.y"].values, 0), atol=1e-12)


def test_rings_and_tables_stay_out_of_lanes():
    from driveblocks.diagrams._engine.lanes import fits_a_lane

    for block in (blocks.Delay(200), blocks.Lookup(RISING, RISING)):
        engine = row(blocks.Sine(period=PERIOD), block).start()._engine
        assert not fits_a_lane(engine.schedule, engine.options)


def test_many_small_blocks_follow_their_closed_form():
    result = row(blocks.Step(), *(blocks.LowPass(30 / np.pi) for _ in range(60))).run(1.0, step=0.1, log="b60.y")
    np.testing.assert_allclose(result["b60.y"].values, stats.gamma.cdf(result["b60.y"].t, 60, scale=1 / 60), atol=1e-6)


def sampled_parts():
    """A subsystem with a ring, a table and two large products."""
    d = db.Diagram("part", period=PERIOD)
    points = np.linspace(-2, 2, 300)
    system = blocks.StateSpace(stable(20, 10), np.ones(20), np.ones(20) / 20)
    parts = (blocks.Lookup(points, points**3 + points), blocks.Delay(101), blocks.Gain(np.ones((300, 1))))
    last = d.input("u")
    for n, part in enumerate([*parts, blocks.Gain(np.ones((1, 300)) / 300), system]):
        node = d.add(f"b{n}", part)
        d.connect(last, node.u)
        last = node.y
    d.output("y", last)
    return d


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_large_blocks_are_exported_to_c(tmp_path):
    db.diagrams.export_c(sampled_parts(), tmp_path)
    source = blocks.Sine(1.5, period=PERIOD)
    ours = row(source, sampled_parts()).run(2.0)
    with pytest.warns(db.SlowBlockWarning):
        theirs = row(source, db.diagrams.load_c(tmp_path)).run(2.0)
    assert np.ptp(ours["b1.y"].values) > 0.1
    np.testing.assert_allclose(theirs["b1.y"].values, ours["b1.y"].values, atol=1e-12)


def test_large_blocks_run_in_bdsim():
    d = row(blocks.Constant(0.5, period=PERIOD), sampled_parts())
    bd = d.to_bdsim()
    out = bd.runtime.run(bd, 1.105, watch=[bd["b1.b4"].y])
    assert out.ywatch[0][-1] == pytest.approx(d.run(1.105)["b1.y"].values[-1], rel=1e-9)
    assert out.ywatch[0][-1] > 0.01


def test_large_blocks_are_linearized():
    linear = db.diagrams.linearize(row(blocks.Constant(0.5, period=PERIOD), sampled_parts()), "b0.y", "b1.y")
    gain = linear.C @ np.linalg.solve(np.eye(121) - linear.A, linear.B)
    expected = (3 * 0.5**2 + 1) * np.mean(np.linalg.solve(-stable(20, 10), np.ones(20)))
    assert gain.item() == pytest.approx(expected, rel=0.01)


def test_a_stiff_loop_through_a_long_lookup_settles(programs):
    points = np.linspace(-2, 2, 300)
    d = row(blocks.Lookup(points, 1 - 3 * points), blocks.LowPass(1e7))
    d.connect(d["b1"].y, d["b0"].u)
    assert d.run(1.0, step=0.1)["b1.y"].values[-1] == pytest.approx(0.25, rel=1e-7)
    assert [implicit for _, implicit, _ in programs] == [False, True]


def test_a_filter_derives_through_a_large_matrix():
    weights = np.random.default_rng(4).normal(size=(2, 150)) / 12

    class Wide(db.estimators.Model):
        def derivative(self, x, u):
            return u - weights @ (x @ weights)

        def measure(self, x):
            return x[0]

    d = row(blocks.Sine(period=0.1), db.estimators.EKF(Wide(), x0=[1, 0], Q=1e-3, R=1e-2))
    d.connect("b0.y", "b1.measurement")
    compiled, plain = (d.run(0.5, engine=engine) for engine in ("compiled", "python"))
    for name in compiled:
        np.testing.assert_allclose(compiled[name].values, plain[name].values, atol=1e-10)
