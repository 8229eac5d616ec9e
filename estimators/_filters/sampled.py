"""What all estimators share: the timing of their inputs."""

from collections.abc import Iterable, Mapping
from typing import Literal, Self

import numpy as np

from ...blocks._base import OptionalValue, Value
from ...blocks._core import Block, Declaration, Events, Input, Output, State, parameter
from .model import Model


class Estimator(Block):
    """The base of every estimator."""

    input_timing: Literal["held", "sampled"] | None = parameter(
        default=None,
        kw_only=True,
        doc='What the voltage, or a model\'s `u`, stands for. "held", the default, is a command that is applied from '
        "its tick to the next; it does not feed through, so it may come from the controller that the estimator "
        'feeds. "sampled" is an instantaneous reading. The wrong one is half a sample of error.',
    )
    gated: bool = parameter(
        default=False,
        kw_only=True,
        doc="Adds the input `gates`. While that is 0 the voltage is not known, so a sampled estimator that needs it "
        "waits in its initial state.",
    )

    def inherit(self, old: Block) -> Self:
        new = super().inherit(old)
        if isinstance(old, Estimator) and old.gated:
            new = new.replace(gated=True)
        if isinstance(old, Estimator) and old.input_timing and not self.input_timing:
            return new.replace(input_timing=old.input_timing)
        return new

    def _notes(self) -> dict[str, str]:
        """Comments for the states in exported C, and what it adds to the parameters' own meanings."""
        order = ", ".join(getattr(getattr(self, "_model", None), "state_names", ()))
        states = f"{order}; SI units" if order else "the state"
        return {
            **dict.fromkeys(("x0", "P0", "Q"), f"The states are {order}." if order else ""),
            "x": f"the estimate: {states}",
            "z": "the observer's state, in SI units",
            "P": "the covariance of x: its lower triangle, row by row",
            "started": "0 before the first step, then 1",
            "last_voltage": "V; alpha, beta; the last that was not NaN",
            "last_current": "A; alpha, beta; the last that was not NaN",
            "last_speed": "rad/s; the last that was not NaN",
        }

    def _memory(self, ports: Iterable[Input]) -> list[Declaration]:
        """States that keep these inputs from one tick to the next, and the input `gates`."""
        shapes = {port.name: port.shape if isinstance(port.shape, tuple) else None for port in ports}
        kept = (State(shape=shape, name=f"last_{name}") for name, shape in shapes.items())
        gates = [Input("any", shape=(), name="gates")] if self.gated else []
        return [State(shape=(), name="started"), *kept, *gates]

    def _unless_gated(self, values: Mapping[str, Value], found: dict[str, Value]) -> dict[str, Value]:
        """What a step found, but with each state back at its start while the gates are open."""
        if not self.gated:
            return found
        initial = {item.name: item.initial for item in self.declare() if isinstance(item, State) and item.name in found}
        starts = {name: getattr(self, start) if isinstance(start, str) else start for name, start in initial.items()}
        return found | {name: np.where(values["gates"] > 0.5, found[name], start) for name, start in starts.items()}

    def _recall(self, values: Mapping[str, Value]) -> tuple[dict[str, Value], dict[str, Value], dict[str, Value]]:
        """The kept inputs at the start and at the end of the period just ended, and the states that keep them.

        A missing value stands at the last one seen.
        """
        kept: dict[str, Value] = {"started": 1.0}
        start = {}
        end = {}
        for name in (key.removeprefix("last_") for key in values if key.startswith("last_")):
            last = values[f"last_{name}"]
            now = np.where(np.isfinite(values[name]), values[name], last)
            kept[f"last_{name}"] = now
            is_held = name in ("voltage", "u") and self.input_timing != "sampled"
            if is_held:  # the last tick's command has applied until now
                start[name] = last
                end[name] = last
            else:
                start[name] = np.where(values["started"] > 0, last, now)
                end[name] = now
        return start, end, kept


def between(start: Mapping[str, Value], end: Mapping[str, Value], share: float = 0.5) -> dict[str, Value]:
    """Inputs on the straight line from the start of a period to its end."""
    if share in (0, 1):
        return dict(end if share else start)
    return {name: a if a is end[name] else (1 - share) * a + share * end[name] for name, a in start.items()}


class Filter(Estimator):
    """The base of Kalman filters and their banks: each tick predicts over the period just ended, then corrects.

    Besides the model's outputs there are `covariance` and `innovation_covariance`, logged on request.
    """

    state_error: OptionalValue = parameter(
        default=None, kw_only=True, doc="An error for each state, added to the estimate once to test the recovery."
    )
    state_error_time: float = parameter(default=0.0, unit="s", kw_only=True, doc="When `state_error` is added.")

    _forgets_rounding = True  # so single-precision C need not keep what is rounded off its states

    def _outline(self, model: Model, states: int, measurements: int) -> list[Declaration]:
        if self.state_error is not None and np.shape(self.state_error) != (states,):
            raise self.refuse(f"state_error must have {states} elements, one for each state.")
        ports = model._ports(states, measurements)
        return [
            *ports,
            Output("any", shape=(states, states), name="covariance", logged=False),
            Output("any", shape=(measurements, measurements), name="innovation_covariance", logged=False),
            *self._memory(p for p in ports if isinstance(p, Input) and p.name != model._measured),
        ]

    def _rise(self, model: Model, start: Mapping[str, Value], end: Mapping[str, Value]) -> Value:
        """How much the model's input changed over the period just ended."""
        return model._input(end) - model._input(start) if self.input_timing == "sampled" else 0.0

    def _disturbance(self, events: Events) -> Value:
        if self.state_error is None:
            return 0.0
        due = events.after(self.state_error_time) & ~events.after(self.state_error_time + self.period)
        return np.where(due, self.state_error, 0.0)


def measurement(model: Model, values: Mapping[str, Value], size: int) -> Value:
    y = np.ravel(values[model._measured])
    if len(y) != size:
        raise ValueError(f"the measurement has {len(y)} elements, but the model's measure gives {size}")
    return y
