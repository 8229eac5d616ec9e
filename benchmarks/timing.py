"""What the speed benchmarks share."""

import time


def cpu_seconds(call, repeats=15):
    """The least CPU time of several calls: other work on the machine only ever adds to it."""
    costs = []
    for _ in range(repeats):
        began = time.process_time()
        call()
        costs.append(time.process_time() - began)
    return min(costs)


def verdict(what, value, most=None, least=None, unit=""):
    """Print a measured figure beside its target."""
    met = (most is None or value <= most) and (least is None or value >= least)
    target = " and ".join(
        f"{word} {x:g}{unit}" for word, x in (("at least", least), ("at most", most)) if x is not None
    )
    print(f"{what}: {value:.3g}{unit} ({target}: {'met' if met else 'MISSED'})")
