"""The PI and PID controllers."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State

_FADE = 1e-3  # of the limit: how far past it a continuous integral comes to a stop
_LEAST_FADE = 1e-12  # for a limit that falls to zero


class _Limited(Block):
    """Proportional and integral action behind a limit. Each subclass declares the parameters, in its own order."""

    if TYPE_CHECKING:  # as fields, they would take the first places in every subclass's constructor

        def __init__(self) -> None:
            self.kp: Value
            self.ki: Value
            self.limit: Value
            self.anti_windup: Any

    u = Input("any", "same")
    _feedforward_port = Input("same", name="feedforward", when="feedforward")
    _limit_port = Input("same", "any", name="limit", when="_limit_is_input")
    y = Output()
    integral = State("initial")

    def prepare(self) -> None:
        self._limit_is_input = isinstance(self.limit, str)
        if self.limit is not None and self.anti_windup == "back-calculation" and np.any(self.kp == 0):
            raise self.refuse('back-calculation divides by kp, which is zero. Pass anti_windup="freeze".')

    def _bound(self, limit: Value) -> Value:
        return np.maximum(limit, 0.0) if self._limit_is_input else self.limit

    def _outputs(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> tuple[Value, Value]:
        """The output before and after the limit."""
        wanted = self.kp * u + (integral if feedforward is None else integral + feedforward)
        bound = self._bound(limit)
        return wanted, wanted if bound is None else np.clip(wanted, -bound, bound)

    def _slope(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        wanted, y = self._outputs(u, feedforward, limit, integral)
        if self.limit is None:
            return self.ki * u
        if self.anti_windup == "back-calculation":
            rate = abs(self.ki / self.kp)
            if self.period is not None:  # any faster, forward Euler would overshoot, and at twice that diverge
                rate = np.minimum(rate, 1 / self.period)
            return self.ki * u + rate * (y - wanted)
        outward = (wanted - y) * self.ki * u > 0
        if self.period is not None:
            return np.where(outward, 0.0, self.ki * u)
        # A sudden stop would chatter along the limit, so a continuous integral fades out just past it.
        band = _FADE * self._bound(limit) + (_LEAST_FADE if self._limit_is_input else 0.0)
        return self.ki * u * np.where(outward, np.maximum(1 - abs(wanted - y) / band, 0), 1)

    def _next(self, slope: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        following = integral + self.period * slope
        if self.limit is None or self.anti_windup == "back-calculation":
            return following
        # With little proportional gain, one large error could carry the integral far past the limit before it froze.
        bound = self._bound(limit)
        middle = 0.0 if feedforward is None else -feedforward
        return np.clip(following, np.minimum(integral, middle - bound), np.maximum(integral, middle + bound))


class PI(_Limited):
    """y = kp u + ki (integral of u), kept within +-limit. It is sampled if its input is, by forward Euler.

    Example:
        >>> d = db.Diagram()
        >>> pi = d.add("pi", blocks.PI(kp=2, ki=10, limit=5))
        >>> d.connect(d.add("error", blocks.Constant(1.0)).y, pi.u)
        >>> y = d.run(1.0)["pi.y"]
        >>> print(round(y.at(0.1), 6), y.at(1.0))
        3.0 5.0
    """

    kp: Value = parameter(doc="The proportional gain.")
    ki: Value = parameter(unit="1/s", doc="The integral gain.")
    limit: Value | Literal["input"] | None = parameter(
        default=None,
        above=0,
        doc='The largest size of the output, or "input" for a port of this name that gives it. A limit from the '
        "port that is below zero counts as zero.",
    )
    anti_windup: Literal["back-calculation", "freeze"] = parameter(
        default="back-calculation",
        doc='What the integral does at the limit. With "back-calculation" it tracks the limited output at the rate '
        '|ki / kp|, but no faster than in one tick. With "freeze" it stops while the error pushes outward.',
    )
    feedforward: bool = parameter(default=False, doc="Adds an input of this name, which joins before the limit.")
    initial: Value = parameter(default=0.0, doc="The integral part at the start.")

    def output(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        return self._outputs(u, feedforward, limit, integral)[1]

    def derivative(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        return self._slope(u, feedforward, limit, integral)

    def update(self, u: Value, feedforward: Value, limit: Value, integral: Value) -> Value:
        return self._next(self.derivative(u, feedforward, limit, integral), feedforward, limit, integral)

    def caption(self) -> str:
        return "PI"


class PID(_Limited):
    """y = (kp + ki / s + kd s / (1 + s / (2 pi cutoff))) u, with the limit, anti-windup and inputs of `PI`.

    It is sampled if its input is. The filter's pole is then mapped exactly, and a ramp gives kd times its slope at
    any cutoff. The filter starts at zero, so an input that starts elsewhere gives a kick, as a step would.
    """

    kp: Value = parameter(doc="The proportional gain.")
    ki: Value = parameter(unit="1/s", doc="The integral gain.")
    kd: Value = parameter(unit="s", doc="The derivative gain.")
    cutoff: Value = parameter(default=100.0, unit="Hz", above=0, doc="The corner of the derivative's filter.")
    limit: Value | Literal["input"] | None = parameter(
        default=None, above=0, doc='The largest size of the output, or "input" for a port that gives it.'
    )
    anti_windup: Literal["back-calculation", "freeze"] = parameter(
        default="back-calculation", doc="What the integral does at the limit."
    )
    feedforward: bool = parameter(default=False, doc="Whether an input of this name joins before the limit.")
    initial: Value = parameter(default=0.0, doc="The integral part at the start.")

    filtered = State()

    def _rate(self, u: Value, filtered: Value) -> Value:
        """How fast the filtered input changes, which is the derivative."""
        corner = 2 * np.pi * self.cutoff
        return (corner if self.period is None else -np.expm1(-corner * self.period) / self.period) * (u - filtered)

    def _ahead(self, u: Value, feedforward: Value, filtered: Value) -> Value:
        """All that joins the proportional and integral parts."""
        return self.kd * self._rate(u, filtered) + (0.0 if feedforward is None else feedforward)

    def output(self, u: Value, feedforward: Value, limit: Value, integral: Value, filtered: Value) -> Value:
        return self._outputs(u, self._ahead(u, feedforward, filtered), limit, integral)[1]

    def derivative(self, u: Value, feedforward: Value, limit: Value, integral: Value, filtered: Value) -> Value:
        return self._slope(u, self._ahead(u, feedforward, filtered), limit, integral), self._rate(u, filtered)

    def update(self, u: Value, feedforward: Value, limit: Value, integral: Value, filtered: Value) -> Value:
        slope, rate = self.derivative(u, feedforward, limit, integral, filtered)
        return self._next(slope, feedforward, limit, integral), filtered + self.period * rate

    def caption(self) -> str:
        return "PID"
