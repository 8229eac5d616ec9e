"""Seeded random multi-rate diagrams: the engines agree, and neither order nor nesting matters."""

import numpy as np
import pytest
from wiring import assert_engines_agree

import driveblocks as db
from driveblocks import blocks

PERIODS = [0.01, 0.015, 0.02, 1 / 120, 0.05]


class Ball(db.Block):
    """Pushed about by its input, above a floor."""

    u = db.Input()
    y = db.Output()
    height = db.State(0.05)
    speed = db.State()
    hits = db.Crossing("falling", like="u")

    def output(self, height):
        return 10 * height

    def derivative(self, u, height, speed):
        return speed + 0 * u, 20 * np.tanh(u) - 100

    def crossing(self, height):
        return height

    def jump(self, speed, hits):
        return {"speed": np.where(hits, 1 - 0.8 * speed, speed)}


def hybrid_kinds(random, size, clock, plain):
    """Blocks with events, delays and modes. A port named in capitals takes a scalar from a source."""

    def maybe_clock():
        return clock() if random.random() < 0.3 else {}

    def pick(*choices):
        return str(random.choice(choices))

    def governed(first, second, govern):
        """Two parts in a row, in a subsystem."""
        d, ports = db.Diagram(), ["u"]
        d.input("u")
        for name, source, (block, own, _) in (("first", "u", first), ("second", "first.y", second)):
            d.add(name, block)
            for port in own:
                if port.isupper():
                    ports.append(f"{name}_{port}".upper())
                d.connect(d.input(ports[-1].lower()) if port.isupper() else source, f"{name}.{port.lower()}")
        d.output("y", "second.y")
        return d, [*ports, govern(d)], True

    def enable(d):
        d.enable(states=pick("hold", "reset"), outputs=pick("hold", "reset"), initial=size())
        return "ENABLE"

    def trigger(d):
        d.period = clock()["period"] if random.random() < 0.3 else None
        d.trigger(pick("rising", "falling", "either"), initial=size())
        return "TRIGGER"

    def enabled():
        inner = [*plain, *events, *events, enabled, enabled, triggered]
        return governed(*(inner[n]() for n in random.integers(len(inner), size=2)), enable)

    def triggered():
        ticking = [blocks.Delay(1, size()), blocks.Gain(size()), blocks.Relay(0.2, -0.3), blocks.ZeroOrderHold()]
        return governed(*((ticking[n], ["u"], True) for n in random.integers(len(ticking), size=2)), trigger)

    events = [
        lambda: (blocks.Relay(0.21, -0.13, size(), size(), **maybe_clock()), ["u"], True),
        lambda: (Ball(), ["u"], False),
        lambda: (blocks.Compare(pick("<", ">="), 0.2 * size()), ["u"], True),
        lambda: (blocks.Quantizer(abs(size())), ["u"], True),
        lambda: (blocks.RateLimiter(20.0, 9.0, time_constant=0.005), ["u"], True),
        lambda: (blocks.Integrator(limits=(-0.011, 0.017), wrap=random.random() < 0.5), ["u"], False),
        lambda: (blocks.Integrator(size(), reset=pick("level", "either"), **maybe_clock()), ["u", "RESET"], False),
    ]
    delay = [lambda: (blocks.TransportDelay(random.uniform(0.004, 0.05), size()), ["u"], False)]
    return [*events, *delay * 3, *[enabled] * 5, *[triggered] * 2]


def random_parts(random, hybrid=False):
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
    switches = {}
    if hybrid:
        kinds += hybrid_kinds(random, size, clock, list(kinds))
        switches = {
            "sine": blocks.Sine(1.0, random.uniform(5, 30), size(), 0.5 * size()),
            "pulse": blocks.Pulse(random.choice([12.5, 25.0, random.uniform(10, 40)]), 0.5, time=0.02),
            "held": blocks.Sine(1.0, random.uniform(5, 15), size(), **clock()),
        }
        parts |= {name: (block, {}) for name, block in switches.items()}
    for n in range(len(sources), count):
        block, ports, feeds_through = kinds[random.integers(len(kinds))]()
        feeds = {port: f"b{random.integers(n if feeds_through else count)}" for port in ports if port.islower()}
        feeds |= {port.lower(): str(random.choice(list(switches))) for port in ports if port.isupper()}
        parts[f"b{n}"] = (block, feeds)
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


@pytest.mark.parametrize("seed", range(8))
def test_random_diagram_with_events_delays_and_modes(seed):
    random = np.random.default_rng(seed)
    parts = random_parts(random, hybrid=True)
    d, options = build(parts, list(parts)), {"step": 0.005, "tolerance": 1e-10}
    result, reference = d.run(0.15, **options), d.run(0.15, engine="python", **options)
    order = [str(name) for name in random.permutation(list(parts))]
    nested = build(parts, order, nested=order[::2]).run(0.15, **options)
    finer = d.run(0.15, step=0.002, tolerance=1e-10)
    run = d.start(**options)
    for stop in (0.02, 0.03, 0.1, 0.15):
        run = run.copy()
        run.advance(stop)
    pieces, ticks = run.result(), np.arange(16) / 100
    for name, times in result.crossings.items():
        for other in (reference, finer):
            np.testing.assert_allclose(other.crossings[name], times, rtol=0, atol=1e-7, err_msg=name)
    for name in result:
        np.testing.assert_array_equal(pieces[name].values, result[name].values, err_msg=name)
        times = result[name].t if result[name].held else ticks
        for label, other in (("python", reference), ("nested", nested), ("finer", finer)):
            np.testing.assert_allclose(other[name].at(times), result[name].at(times), 1e-6, 1e-6, err_msg=label + name)
