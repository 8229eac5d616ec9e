"""Tables indexed by a signal, whole numbers and fault words, as users write them."""

import types

import numpy as np
import pytest
from numpy import asarray, nan_to_num
from wiring import assert_engines_agree, chain, fed

import driveblocks as db
from driveblocks import blocks

SQUARES = np.arange(8.0) ** 2
SWITCHING = np.array([[2, 3, 4, 5, 6, 1], [0, 7, 0, 7, 0, 7], [6, 1, 2, 3, 4, 5]])
STEPS = [5, 3, 8, 1, 0, 2, 2, 9]
NESTED = ((1.0, 2.0), (3.0, 4.0))
SETTINGS = types.SimpleNamespace(maps={"low": SQUARES})


def helper(n):
    return SQUARES[n]


@pytest.mark.parametrize(
    "function",
    [
        lambda u: SQUARES[u.astype(int)] + SQUARES[-1 - u.astype(int)],
        lambda u: helper(round(u)) + SETTINGS.maps["low"][u.astype(np.uint8)],
        lambda u: STEPS[u.astype(int)] >> 1,
        lambda u: NESTED[(u > 2) * 1][u.astype(int) & 1],
        lambda u: SWITCHING[np.sign(u - 3).astype(int) + 1, (u // 1.5).astype(int)],
        lambda u: np.array([4, 5, 6])[np.argmax([2.5, u, 2 * u - 5])],
        lambda u: (2 * SQUARES)[1:][u.astype(int) % 7] + np.take(STEPS, u.astype(int)) + SQUARES.sum(),
        lambda u: np.sum([u > 1, u > 3]) + np.array([u > 2, u > 4]).sum() + ((u > 1) + (u > 3)),
        lambda u: nan_to_num(asarray([np.sqrt(u - 3), u]), nan=-1),
        lambda u: np.array([u, 0.5], dtype=int) + np.full(2, u) + np.asarray(u, float),
        lambda u: np.logical_and.reduce([u > 1, u < 5]) + np.sqrt([u, 4])[0] + np.asarray(u)[None] + SQUARES.clip(0, u),
        lambda t: (t > 1) + (t > 3) + 10 * ((t > 2) & (t < 5)),  # the time is a Python float, whose truths add up
        lambda t: np.sum(np.stack([t, t]) > 1) + (np.sin(t) > 0) + (np.cos(t) > 0),
        lambda t, *, gains=(1.0, 5.0, 7.0), a=1.0: gains[np.minimum(t, 2).astype(int)] + ((a > 0) + (a < 2)),
    ],
)
def test_it_compiles_to_what_numpy_gives(function):
    name = function.__code__.co_varnames[0]
    block = db.block(function)(period=1.0)
    d = fed(block, u=blocks.Time(period=1.0)) if name == "u" else chain(b=block)
    settings = {key: getattr(block, key) for key in function.__kwdefaults__ or ()}
    with np.errstate(all="ignore"):
        wanted = [function(np.float64(x) if name == "u" else float(x), **settings) for x in range(8)]
    np.testing.assert_array_equal(d.run(7.0)["b.y"].values, np.array(wanted, dtype=float))
    assert (type(SQUARES), type(STEPS), type(np)) == (np.ndarray, list, types.ModuleType)
    assert np.__name__ == "numpy"


def test_a_ring_buffer_with_a_median():
    class Median(db.Block):
        u = db.Input()
        y = db.Output()
        recent = db.State(shape=3)
        place = db.State(shape=())

        def step(self, u, recent, place):
            recent[place.astype(int)] = u
            return {"y": np.median(recent), "recent": recent, "place": (place + 1) % 3}

    source = db.block(lambda t: STEPS[np.rint(t).astype(int)])(period=1.0)
    assert assert_engines_agree(fed(Median(), u=source), 7.0, 0)["b.y"].values.tolist() == [0, 3, 5, 3, 1, 1, 2, 2]


@pytest.mark.filterwarnings("ignore:.*loaded C code")
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_exported_c_gives_the_same(precision, tmp_path, c_compiler):
    def protection(u):
        n = u.astype(int)
        word = (u > 2) * 1 | (u > 4) * 2 | n << 2
        level = np.maximum(np.log10(10.0**u - 1), -9) // 1
        return np.stack([word ^ 5, SQUARES[-n], (n - 3).astype(np.uint8), level, u - u, np.argmax([u, 3.5])])

    block = db.block(protection)(period=1.0)
    db.diagrams.export_c(
        block, tmp_path, name="protection", float32=precision == "float32", vectors={"u": np.arange(6.0)}
    )
    found = fed(db.diagrams.load_c(tmp_path), u=blocks.Time(period=1.0)).run(5.0)["b.y"].values
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(found, [protection(u) for u in np.arange(6.0)])


def test_a_changed_table_is_noticed():
    table = np.arange(3.0)
    d = fed(db.block(lambda u: table[u.astype(int)])(), u=2.0)
    assert d.run(1.0)["b.y"].values[0] == 2
    table[2] = 7
    assert d.run(1.0)["b.y"].values[0] == 7
