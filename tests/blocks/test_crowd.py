"""`replace` for many cases in one go gives each what it gives alone, or leaves the case out."""

import contextlib
import math

import numpy as np
import pytest
from test_blocks import CASES, LOSSY

import driveblocks as db
from driveblocks import blocks, estimators
from driveblocks.blocks._core import Crowd, Parameters, interface, rules_of
from driveblocks.blocks._core.crowd import UnfollowableError, case_by_case
from driveblocks.diagrams._engine.starts import Starts, start_of

LIBRARY = [block for block, _ in CASES] + [estimators.create(name, LOSSY) for name in estimators.names()]
ODD_FACTORS = (0.0, -0.0, -1.0, 30.0, 1e-3, math.nan, math.inf)


def numbers_in(parameters, above=""):
    for name in rules_of(type(parameters)):
        value = getattr(parameters, name)
        if isinstance(value, Parameters):
            yield from numbers_in(value, f"{above}{name}.")
        elif isinstance(value, int | float | np.ndarray) and not isinstance(value, bool):
            yield above + name, value


def kept(block, values):
    """The cases that were done in one go, each checked against the same case alone."""
    cases = [dict(zip(values, own, strict=True)) for own in zip(*values.values(), strict=True)]
    first = block.replace(**cases[0])
    shapes = {name: state.start(first).shape for name, state in interface(first).states.items()}
    rows, right = Starts(block, {name: name for name in values}, cases[0], first, shapes).of(cases)
    for case in right:
        alone = block.replace(**cases[case])
        assert interface(alone).key == interface(first).key, (block, values)
        assert (alone.period, alone.tick_offset) == (first.period, first.tick_offset)
        assert rows[case].tobytes() == start_of(alone, shapes).tobytes(), (block, values)
    return set(right)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_number_of_every_library_block():
    random, tried, together = np.random.default_rng(17), 0, 0
    for block in LIBRARY:
        for name, value in numbers_in(block):
            factors = [1, *random.uniform(0.99, 1.0, 2).tolist(), float(random.choice(ODD_FACTORS))]
            column = [value * factor if np.any(value) else value + (1 - factor) for factor in factors]
            tried += 1
            together += {1, 2} <= kept(block, {name: column})
    assert together > 0.6 * tried  # the rest are whole numbers, periods, or go into true arrays


def test_cases_that_are_refused_or_take_another_branch_leave():
    machine = blocks.InductionMachine(LOSSY)
    values = {
        "motor.Rs": [5.0, 5.1, -1.0, 5.3, 5.4, "hot", 5.6],
        "motor.Lm": [0.40, 0.41, 0.40, 9.0, 0.40, 0.40, 0.39],
        "motor.coulomb_friction": [0.1, 0.2, 0.1, 0.1, 0.0, 0.1, 0.3],
        "initial_flux": [[0.1 * n, 1.0] for n in range(7)],
    }
    assert kept(machine, values) == {0, 1, 6}


def test_whole_motors_tables_and_covariances():
    motors = [LOSSY, LOSSY.replace(Rr=4.0), LOSSY.replace(Rc=None), LOSSY.replace(inertia=0.5)]
    assert kept(blocks.InductionMachine(LOSSY), {"motor": motors}) == {0, 1, 3}
    times = [np.array(each) for each in ([0.0, 1.0], [0.0, 3.0], [2.0, 1.0], [0.0, 1.0, 2.0], [1.0, 1.0])]
    assert kept(blocks.Profile([0, 1], [1, 2]), {"times": times}) == {0, 1, 4}
    starts = [np.arange(6.0) + n for n in (1, 2, -1, 3)]
    assert kept(estimators.EKF6(LOSSY), {"P0": starts, "Q": starts}) == {0, 1, 3}


def test_a_users_prepare_never_meets_a_stand_in():
    class Picky(db.Block):
        gain: float = 1.0
        y = db.Output()

        def prepare(self):
            seen.add(type(self.gain))

        def output(self):
            return self.gain

    seen = set()
    assert not kept(Picky(), {"gain": [1.0, 2.0, 3.0]})
    assert seen == {float}


@pytest.mark.parametrize(
    "use",
    [
        math.sqrt,
        lambda x: np.array([x, 1.0]),
        lambda x: np.add(np.ones(2), x, out=np.ones(2)),
        lambda x: np.copyto(np.ones(2), x),
        lambda x: np.float64(1.1) ** x,
        lambda x: f"{x:g}",
        lambda x: case_by_case(lambda own, inside: own * inside["x"], x, {"x": x}),
    ],
)
def test_no_case_follows_what_cannot_be_done_again(use):
    crowd = Crowd(1.0)
    with contextlib.suppress(UnfollowableError):
        use(crowd.given)
    assert crowd.follow([2.0, 3.0], []) == ([], [])


def test_an_array_counts_as_it_was_when_it_was_used():
    crowd, weights = Crowd(1.0), np.ones(2)
    product = crowd.given * weights
    weights[0] = 5.0
    assert crowd.follow([2.0], [product])[1][0][0].tolist() == [2.0, 2.0]
