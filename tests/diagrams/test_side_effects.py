"""A block that draws random numbers or touches the outside runs as Python, on the run's own values."""

import array
import collections
import datetime
import functools
import itertools
import logging
import pickle
import queue
import random
import signal
import time
import types

import numpy as np
import pytest
from scipy.interpolate import interp1d
from wiring import ENGINES, add, chain, fed

import driveblocks as db
from driveblocks import blocks, estimators

slow = pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning")
CALLS = 0


def ticking(function, stop=4.0, **options):
    """The outputs of a function of u = 0, 1, 2 and so on."""
    return fed(db.block(function)(), u=blocks.Time(period=1.0)).run(stop, **options)["b.y"].values.tolist()


def in_a_global():
    global CALLS
    CALLS = 0

    def count():
        global CALLS
        CALLS += 1
        return CALLS

    return count


def in_a_closure():
    calls = 0

    def count():
        nonlocal calls
        calls += 1
        return calls

    return count


def in_an_item(holder, key=0):
    def count():
        holder[key] += 1
        return holder[key]

    return count


def in_a_nested_list():
    holder = [[0]]
    return lambda: in_an_item(holder[0])()


def in_an_attribute(holder):
    holder.calls = 0

    def count():
        holder.calls += 1
        return holder.calls

    return count


def in_a_length(holder):
    return lambda: holder.append(0) or len(holder)


def in_a_queue():
    holder = queue.Queue()
    return lambda: holder.put(0) or holder.qsize()


COUNTERS = [
    in_a_global,
    in_a_closure,
    in_a_nested_list,
    in_a_queue,
    lambda: in_an_item([0]),
    lambda: in_an_item(np.zeros(1)),
    lambda: in_an_item(np.zeros(1, dtype=object)),
    lambda: in_an_item(bytearray(1)),
    lambda: in_a_length(array.array("d")),
    lambda: in_an_item({"n": 0}, "n"),
    lambda: in_an_item(collections.defaultdict(int)),
    lambda: in_an_attribute(types.SimpleNamespace()),
    lambda: in_an_attribute(type("Plain", (), {})()),
    lambda: in_an_attribute(type("Slim", (), {"__slots__": ("calls",)})()),
    lambda: in_an_attribute(type("Shared", (), {})),
    lambda: in_a_length([]),
    lambda: in_a_length(collections.deque()),
    lambda: (lambda numbers: lambda: next(numbers))(itertools.count(1)),
]


@pytest.mark.parametrize("make", COUNTERS)
def test_a_counter_behind_a_condition_counts_the_ticks_and_nothing_else(make):
    count = make()
    with pytest.warns(db.SlowBlockWarning, match="compiled=False"):
        assert ticking(lambda u: u + (100 if count() > 3 else 0)) == [0, 1, 2, 103, 104]


def test_a_counter_in_the_block_itself():
    class Sly(db.Block):
        y = db.Output("speed")

        def output(self):
            vars(self)["n"] = getattr(self, "n", 0) + 1
            return self.n

    with pytest.warns(db.SlowBlockWarning, match="keep memory in a State"):
        assert chain(b=Sly(period=1.0)).run(2.0)["b.y"].values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "source",
    [
        lambda: np.random.default_rng(1).random,
        lambda: np.random.RandomState(1).rand,
        lambda: random.Random(1).random,
        lambda: np.random.seed(1) or (lambda: np.random.rand()),  # noqa: NPY002
        lambda: random.seed(1) or (lambda: random.random()),
    ],
)
def test_a_seeded_generator_gives_the_run_its_whole_sequence(source):
    draw = source()
    wanted = [draw() > 0.5 for _ in range(21)]
    draw = source()
    with pytest.warns(db.SlowBlockWarning, match="Noise"):
        assert ticking(lambda u: 1.0 if draw() > 0.5 else 0.0, stop=20.0) == wanted


@pytest.mark.parametrize(
    ("touch", "reason"),
    [
        (lambda: time.time() < 0, "clock"),
        (lambda: __import__("time").perf_counter() < 0, "clock"),
        (lambda: datetime.datetime.now().year < 0, "clock"),
        (lambda: np.random.default_rng().random() > 2, "random"),
        (lambda: logging.getLogger("block").error("here"), "clock|outside"),
    ],
)
def test_the_outside_is_noticed_even_where_it_does_not_show_yet(touch, reason):
    with pytest.warns(db.SlowBlockWarning, match=reason):
        ticking(lambda u: u + bool(touch()))


def test_print_shows_each_tick_once(capsys):
    with pytest.warns(db.SlowBlockWarning, match="prints"):
        ticking(lambda u: print(u) or u, stop=2.0)
    assert capsys.readouterr().out.split() == ["0.0", "1.0", "2.0"]


def test_a_file_gets_real_values_only(tmp_path):
    def note(u):
        with open(tmp_path / "seen", "a") as file:
            file.write(f"{u}\n")
        return u

    with pytest.warns(db.SlowBlockWarning, match="writes outside"):
        ticking(note, stop=2.0)
    assert set((tmp_path / "seen").read_text().split()) == {"0.0", "1.0", "2.0"}


@slow
@pytest.mark.parametrize("only_floats", [False, True])
def test_a_list_gets_the_runs_values_and_no_others(only_floats):
    seen = []
    ticking(lambda u: (seen.append(u) if isinstance(u, float) or not only_floats else None) or u)
    assert seen == [0, 1, 2, 3, 4]


def test_a_branch_for_floats_alone_is_noticed_whatever_the_values():
    with pytest.warns(db.SlowBlockWarning, match="differs"):
        assert ticking(lambda u: np.minimum(u, 2000) if np.isscalar(u) else u, stop=2001.0)[-1] == 2000


def test_an_error_that_the_block_swallows_is_noticed_whatever_the_values():
    def limited(u):
        try:
            return min(u, 2000)
        except TypeError:
            return u

    with pytest.warns(db.SlowBlockWarning, match="catches an error"):
        assert ticking(limited, stop=2001.0)[-1] == 2000


def test_a_guard_against_nan_that_numpy_would_pass_over_is_noticed():
    def guarded(u):
        import numpy

        return numpy.nan_to_num([numpy.sqrt(1000 - u)], nan=5)[0] > 2

    with pytest.warns(db.SlowBlockWarning, match="nan_to_num"):
        assert ticking(guarded, stop=1001.0)[-2:] == [0, 1]


@slow
def test_the_shape_of_a_python_block_in_a_loop_comes_from_real_values():
    table = interp1d([20, 120], [[1.0, 2.0], [10.0, 20.0]])  # it raises outside its range
    d = db.Diagram()
    d.add("heat", blocks.Integrator(initial=70.0))
    add(d, "first", db.block(lambda u: table(u))(), u="heat.y")
    add(d, "second", db.block(lambda u: table(5 * u[1]) * 0)(), u="first.y")
    add(d, "pick", blocks.Select(1), u="second.y")
    d.connect("pick.y", "heat.u")
    for _ in range(2):
        assert d.run(1.0, step=0.5)["first.y"].values[-1].tolist() == [1.5, 15]


@slow
def test_a_real_value_out_of_range_is_reported_as_that():
    table = interp1d([20, 120], [1.0, 2.0])
    with pytest.raises(db.SimulationError, match="at t = 0 s, u = 5.0"):
        fed(db.block(lambda u: table(u))(), u=5.0).run(1.0)


@pytest.mark.parametrize("kind", [estimators.EKF, estimators.UKF])
def test_a_filter_whose_model_indexes_its_input(kind):
    class Indexed(estimators.Model):
        def derivative(self, x, u):
            return np.stack([u[0] + u[2] - x[0], u[1] - x[1]])

        def measure(self, x):
            return x

    block = kind(Indexed(), x0=[0, 0], Q=1e-9, R=1.0, period=0.01)
    d = fed(block, u=[1.0, 2.0, 3.0], measurement=[4.0, 2.0])
    assert d.run(10.0)["b.state"].values[-1] == pytest.approx([4, 2], rel=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_compiled_false_is_called_once_a_tick_and_at_no_other_time(engine):
    class Port:
        """Like hardware, it is out of the tracer's reach."""

        sent = staticmethod(queue.SimpleQueue())

    sink = db.block(lambda t, u: Port.sent.put((t, u)), compiled=False)
    d = chain(one=blocks.Constant(2.0), ramp=blocks.Integrator(), sink=sink(period=0.5))
    d._repr_svg_()
    for _ in range(2):
        d.run(1.0, engine=engine, log="one.y")
        calls = [Port.sent.get() for _ in range(Port.sent.qsize())]
        np.testing.assert_allclose(calls, [(0, 0), (0.5, 1), (1, 2)])


def test_compiled_false_in_a_class_with_a_state():
    calls = []

    class Probe(db.Block):
        compiled = False
        u = db.Input()
        y = db.Output("any", shape=2)
        total = db.State()

        def step(self, u, total):
            calls.append(u)
            return {"y": [u, total], "total": total + u}

    assert fed(Probe(), u=blocks.Time(period=1.0)).run(3.0)["b.y"].values[-1].tolist() == [3, 3]
    assert calls == [0, 1, 2, 3]
    with pytest.raises(db.DiagramError, match="has no period"):
        fed(Probe(), u=1.0).run(1.0)
    with pytest.raises(db.DiagramError, match="compiled=False"):
        db.diagrams.linearize(fed(Probe(), u=blocks.Time(period=1.0)), "u.y", "b.y")
    assert calls == [0, 1, 2, 3]


@db.block(u=db.Input("speed"))
def Doubled(u, *, k=2.0):
    return k * u


def tripled(u):
    return 3 * u


class Derived(Doubled):
    pass


@pytest.mark.parametrize(
    ("block", "wanted"),
    [
        (Doubled(k=5.0), 5),
        (Derived(), 2),
        (db.block(tripled)(), 3),
        (db.block(lambda u: 4 * u)(), 4),
        (db.block(tripled, compiled=False)(period=1.0), 3),
    ],
)
def test_diagrams_of_function_blocks_pickle(block, wanted):
    d = fed(block, u=1.0)
    d.run(1.0)
    assert pickle.loads(pickle.dumps(d)).run(1.0)["b.y"].values[-1] == wanted
    assert pickle.loads(pickle.dumps(Doubled)) is Doubled


@pytest.mark.parametrize("kind", ["function", "method", "partial", "object"])
def test_a_signal_that_comes_while_a_block_is_traced_is_handled_and_is_not_the_blocks_doing(kind):
    heard = []

    class Listener:
        def __call__(self, *_):
            heard.append(time.time())

    listener = Listener()
    handlers = {"function": lambda *_: listener(), "method": listener.__call__, "object": listener}
    handlers["partial"] = functools.partial(Listener.__call__, listener)

    def double(u):
        signal.raise_signal(signal.SIGINT)
        return 2 * u

    usual = signal.signal(signal.SIGINT, handlers[kind])
    try:
        assert ticking(double) == [0, 2, 4, 6, 8]  # a SlowBlockWarning would be an error
    finally:
        signal.signal(signal.SIGINT, usual)
    assert heard


def test_a_block_that_calls_a_signals_handler_itself_is_still_noticed():
    def handler(number=0, frame=None):
        return time.time()

    usual = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.warns(db.SlowBlockWarning, match="reads the computer's clock"):
            ticking(lambda u: u + 0 * handler())
    finally:
        signal.signal(signal.SIGINT, usual)
