"""Short ways to build the diagrams that tests need."""

import numpy as np

import driveblocks as db
from driveblocks import blocks

ENGINES = ["compiled", "python"]


def add(d, name, block, /, **sources):
    node = d.add(name, block)
    for port, source in sources.items():
        d.connect(source, node[port])
    return node


def chain(**parts):
    """Blocks in a row, each `y` into the next `u`."""
    d, last = db.Diagram(), None
    for name, block in parts.items():
        add(d, name, block, **({"u": last} if last else {}))
        last = f"{name}.y"
    return d


def row(*parts):
    """A `chain` of blocks named b0, b1 and so on."""
    return chain(**{f"b{n}": part for n, part in enumerate(parts)})


def fed(block, **sources):
    """One block, named "b", with a source block on each input."""
    d = db.Diagram()
    outputs = {}
    for port, source in sources.items():
        node = d.add(port, source if isinstance(source, db.Block) else blocks.Constant(source))
        outputs[port] = node[dir(node)[0]]
    add(d, "b", block, **outputs)
    return d


def turning(size, frequency, phases=2, **options):
    """A space vector, or three phases, turning forward from the alpha axis."""
    lags = np.array([0, np.pi / 2]) if phases == 2 else np.arange(3) * 2 * np.pi / 3
    return blocks.Sine(size, frequency, np.pi / 2 - lags, **options)


def assert_same(a, b, tolerance=0.0):
    """Two results have the same signals, to a share of each signal's full scale."""
    assert sorted(a) == sorted(b)
    for name in a:
        located = tolerance * a.simulated_seconds if a.crossings else 0.0  # an event's time is a result too
        np.testing.assert_allclose(a[name].t, b[name].t, rtol=0, atol=located, err_msg=name)
        scale = max(np.nanmax(np.abs(a[name].values)), 1e-3)
        np.testing.assert_allclose(b[name].values, a[name].values, rtol=0, atol=tolerance * scale, err_msg=name)


def assert_engines_agree(d, stop, within=1e-6, **options):
    result = d.run(stop, **options)
    assert_same(result, d.run(stop, engine="python", **options), within)
    return result


def speed_error(result, start=0.0, stop=np.inf, estimator="estimator"):
    estimate = result[f"{estimator}.speed"].between(start, stop)
    return estimate.values - result["motor.speed"].at(estimate.t)


def large_motor():
    return db.Motor.from_reactances(
        2, 0.0075, 0.0045, 0.085, 0.095, 3.1, 50, inertia=3.5, rated=blocks.Rated(400, 50, 340, 1282, 156.0)
    )


def six_pole_motor():
    return db.Motor.from_reactances(
        3, 0.29, 0.15, 0.55, 0.6, 14, 60, inertia=0.25, rated=blocks.Rated(460, 60, 27, 120)
    )
