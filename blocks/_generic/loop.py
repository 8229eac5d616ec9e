"""The block that solves an algebraic loop."""

import numpy as np

from .._base.values import Value
from .._core.parameters import parameter
from .._core.ports import Crossing, Input, Output, State
from .conditions import Follower


class LoopSolver(Follower):
    """Put on a wire of an algebraic loop, it gives the `y` that comes back round the loop as `u` = `y`.

    It is found by Newton's method, on the Jacobian derived from the loop's blocks, starting from the last solution::

        d.insert("solver", blocks.LoopSolver(), before="diode.u")
    """

    initial: Value = parameter(default=0.0, doc="The first guess, which picks among several solutions.")
    tolerance: float = parameter(
        default=1e-6, above=0, doc="The largest last correction, as a share of the solution; far less error is left."
    )
    iterations: int = parameter(
        default=30, at_least=1, at_most=200, doc="How many steps each solution takes, halved ones included."
    )

    _is_gentle = True
    u = Input()
    y = Output()
    guess = State("initial")
    lost = Crossing(name="(lost)")

    def output(self, guess: Value) -> Value:
        """The plan puts Newton's method in the place of this, and feeds `u` with the solution."""
        return guess

    def update(self, u: Value, guess: Value) -> Value:
        return u + np.zeros(np.shape(guess))

    def crossing(self, u: Value) -> Value:
        """It never fires, but ends the run where there is no solution."""
        return np.where(np.any(np.isnan(u)), np.nan, 1.0)

    def jump(self, u: Value, guess: Value) -> Value:
        return np.where(np.isnan(u), guess, u)

    def caption(self) -> str:
        return "solve y = u"
