"""What the speed benchmarks share."""

import time


def least_seconds(call, repeats, clock):
    """The least time of several calls: other work on the machine only ever adds to it."""
    costs = []
    for _ in range(repeats):
        began = clock()
        call()
        costs.append(clock() - began)
    return min(costs)


def cpu_seconds(call, repeats=15):
    return least_seconds(call, repeats, time.process_time)


def wall_seconds(call, repeats):
    return least_seconds(call, repeats, time.perf_counter)


def verdict(what, value, most=None, least=None, unit=""):
    """Print a measured figure beside its target."""
    met = (most is None or value <= most) and (least is None or value >= least)
    target = " and ".join(
        f"{word} {x:g}{unit}" for word, x in (("at least", least), ("at most", most)) if x is not None
    )
    print(f"{what}: {value:.3g}{unit} ({target}: {'met' if met else 'MISSED'})")
