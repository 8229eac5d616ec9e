"""A user's compiled block is checked on floats, on values that the run really meets."""

import numpy as np
import pytest
from wiring import chain, fed

import driveblocks as db
from driveblocks import blocks, studies

TABLE = np.arange(6.0) ** 2


def two_faced(where, **options):
    """Adds 1 on floats `where` it says, which no trace can see."""
    return db.block(lambda u, *, k=1.0: k * u + (type(u) is np.float64) * where(u))(**options)


@pytest.mark.parametrize(
    ("source", "where"),
    [
        (lambda t: 1000 + t, lambda u: u < 1003),
        (lambda t: 1000 + t, lambda u: (u > 1300) & (u < 1500)),
        (lambda t: 1000 + t, lambda u: u == 2000),
        (lambda t: np.where(t == 777, 1e4, np.sin(t)), lambda u: u > 1000),
        (lambda t: np.where(t == 777, -1e4, np.sin(t)), lambda u: u < -1000),
    ],
    ids=["early", "midway", "at the end", "at one peak", "at one dip"],
)
def test_a_difference_in_the_run_sends_the_block_to_python(source, where):
    def beyond_the_probes(u):
        return where(u) & (abs(u) > 200)

    d = fed(two_faced(beyond_the_probes), u=db.block(source)(period=1.0))
    with pytest.warns(db.SlowBlockWarning, match="Block 'b' runs as Python.*at t = .* s, u = .*differs"):
        result = d.run(1000.0)
    u = result["u.y"].values
    assert beyond_the_probes(u).any()
    np.testing.assert_array_equal(result["b.y"].values, u + beyond_the_probes(u))


def test_a_slope_is_checked_too():
    d = chain(u=blocks.Constant(500.0), b=two_faced(lambda u: u > 400), area=blocks.Integrator())
    with pytest.warns(db.SlowBlockWarning, match="differs"):
        assert d.run(1.0, log="area.y")["area.y"].values[-1] == pytest.approx(501)


def test_a_run_in_steps_is_told_and_the_next_is_right():
    d = fed(two_faced(lambda u: u > 300), u=blocks.Time(period=1.0))
    run = d.start()
    run.advance(100.0)
    run.set("b.k", 2.0)  # that alone is no difference
    run.advance(200.0)
    assert run.result()["b.y"].values[-1] == 400
    with pytest.raises(db.SimulationError, match="'b' cannot stay compiled.*Start the run again"):
        run.advance(400.0)
        run.result()
    with pytest.warns(db.SlowBlockWarning):
        assert d.run(400.0)["b.y"].values[-1] == 401


def test_side_effects_are_not_repeated_unasked():
    sent = []
    d = chain(
        u=blocks.Time(period=1.0),
        b=two_faced(lambda u: u > 300),
        c=db.block(lambda u: sent.append(u), compiled=False)(),
    )
    with pytest.raises(db.SimulationError, match="cannot stay compiled"):
        d.run(400.0)
    assert sent.count(0) == 1


@pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning")
def test_the_cases_of_a_sweep_are_checked():
    d = fed(two_faced(lambda u: u > 300), u=blocks.Constant(0.0, period=1.0))
    metrics = {"y": lambda result: result["b.y"].values[-1]}
    found = studies.sweep(d, {"u.value": [1.0, 2.0, 500.0]}, metrics=metrics, stop=3.0, workers=1)
    assert list(found["y"]) == [1, 2, 501]


@pytest.mark.parametrize("period", [1.0, None])
def test_an_index_out_of_range_is_numpys_error_even_if_its_value_is_hidden(period):
    d = chain(u=blocks.Time(period=period), b=db.block(lambda u: TABLE[u.astype(int)] > 3)(), c=blocks.Integrator())
    with pytest.raises(db.SimulationError, match="'b' failed in `output` at t = 6.*IndexError: index 6 is out of"):
        d.run(8.0, log="c.y", step=0.7 if period is None else None)


def test_a_block_that_catches_the_error_of_an_index_is_right():
    def look_up(u):
        try:
            return TABLE[u.astype(int)]
        except IndexError:
            return -1.0

    with pytest.warns(db.SlowBlockWarning, match="out of range"):
        assert fed(db.block(look_up)(), u=blocks.Time(period=1.0)).run(7.0)["b.y"].values[-3:].tolist() == [25, -1, -1]


def test_whole_numbers_past_a_floats_digits_are_right():
    class Congruential(db.Block):
        y = db.Output("any")
        x = db.State(1.0)

        def step(self, x):
            return {"y": x, "x": (x.astype(int) * 1103515245 + 12345) & 0x7FFFFFFF}

    wanted = [1]
    for _ in range(9):
        wanted.append((wanted[-1] * 1103515245 + 12345) & 0x7FFFFFFF)
    with pytest.warns(db.SlowBlockWarning, match="2\\^53"):
        assert chain(b=Congruential(period=1.0)).run(9.0)["b.y"].values.tolist() == wanted


def test_zero_times_nan_is_caught_when_the_run_meets_it():
    d = fed(db.block(lambda u: np.isnan(0 * np.sqrt(300 - u)))(), u=blocks.Time(period=1.0))
    with pytest.warns(db.SlowBlockWarning, match="differs"):
        assert d.run(302.0)["b.y"].values[-3:].tolist() == [0, 1, 1]


def test_rounding_at_a_tie_or_in_a_hard_sum_raises_no_false_alarm():
    def hard(t):
        x = t * np.arange(1.0, 41.0) / 7
        return np.stack([np.sum(x) - np.sum(x[::-1]), np.floor(np.sum(x * 7 / 820)), np.exp(t) ** 3 - np.exp(3 * t)])

    assert len(chain(b=db.block(hard)(period=1.0)).run(30.0)["b.y"]) == 31
