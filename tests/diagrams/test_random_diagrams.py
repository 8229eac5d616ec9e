"""Seeded random multi-rate diagrams: the engines agree, and neither order nor nesting matters."""

import numpy as np
import pytest
from wiring import assert_engines_agree

import driveblocks as db
from driveblocks import blocks

PERIODS = [0.01, 0.015, 0.02, 1 / 120, 0.05]


def random_parts(random):
    """Blocks with the sources of their inputs. Only blocks without feedthrough look ahead, which makes loops."""

    def size():
        return random.uniform(0.3, 1.5) * random.choice([-1, 1])

    def clock():
        return {"period": float(random.choice(PERIODS)), "tick_offset": float(random.choice([0, 0, 0.004]))}

    sources = [
        blocks.Step(random.uniform(0, 0.1), size()),
        blocks.Sine([size(), size()], random.uniform(1, 20)),
        blocks.Pulse(random.uniform(10, 60), 0.3),
        blocks.WhiteNoise(**clock()),
    ]
    kinds = [
        lambda: (blocks.Gain(size()), ["u"], True),
        lambda: (blocks.Sum("+-"), ["u1", "u2"], True),
        lambda: (blocks.Product(), ["u1", "u2"], True),
        lambda: (blocks.Saturation(-0.8, 0.9), ["u"], True),
        lambda: (blocks.ZeroOrderHold(**clock()), ["u"], True),
        lambda: (blocks.PI(0.5, 3.0, 1.0, **clock()), ["u"], True),
        lambda: (blocks.Sensor(0.1, **clock()), ["u"], True),
        lambda: (blocks.Delay(int(random.integers(1, 3)), size(), **clock()), ["u"], False),
        lambda: (blocks.Integrator(size()), ["u"], False),
        lambda: (blocks.LowPass(random.uniform(1, 10)), ["u"], False),
        lambda: (blocks.TransferFunction([1, 30], [1, 8, 90]), ["u"], False),
    ]
    parts, count = {f"b{n}": (block, {}) for n, block in enumerate(sources)}, 14
    for n in range(len(sources), count):
        block, ports, feeds_through = kinds[random.integers(len(kinds))]()
        parts[f"b{n}"] = (block, {port: f"b{random.integers(n if feeds_through else count)}" for port in ports})
    return parts


def build(parts, order, nested=()):
    d = db.Diagram()
    for name in order:
        block, ports = parts[name]
        if name in nested:
            inner = db.Diagram()
            inner.output("y", inner.add(name, block).y)
            for port in ports:
                inner.connect(inner.input(port), f"{name}.{port}")
            block = inner
        d.add(name, block)
    for name in order:
        for port, source in parts[name][1].items():
            d.connect(f"{source}.y", f"{name}.{port}")
    return d


@pytest.mark.parametrize("seed", range(20))
def test_random_diagram(seed):
    random = np.random.default_rng(seed)
    parts = random_parts(random)
    options = {"step": 0.01, "tolerance": 1e-10}
    result = assert_engines_agree(build(parts, list(parts)), 0.15, 1e-6, **options)
    order = [str(name) for name in random.permutation(list(parts))]
    other = build(parts, order, nested=order[::2]).run(0.15, **options)
    for name in result:
        np.testing.assert_array_equal(other[name].values, result[name].values, err_msg=name)
