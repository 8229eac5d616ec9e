"""What a replay gives."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks._base import PathLike
from ...diagrams import Result, Signal
from ...diagrams._wiring import ports_of
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Replay(Result):
    """A `Result` on the recording's own time, with the `estimator`'s outputs and the measured `motor.speed`.

    `errors` has the bias, rms and peak of the estimate less the measured speed, in rad/s and from the time
    `errors_from`; it is empty if no speed was measured, or the estimator was given it. `locked_at` is the time from
    which the estimate obeys the motor's equations, or None. `recording` is what was played, and `diagram` played it.
    """

    def __init__(
        self, signals: Iterable[Signal], setup: Setup, settle: float, locked_at: float | None, **details: Any
    ) -> None:
        super().__init__(signals, **details)
        self.recording, self.diagram, self.locked_at = setup.recording, setup.diagram, locked_at
        first = min(math.ceil(settle / setup.recording.period - 1e-6), len(setup.recording) - 1)
        self.errors_from = float(setup.recording.t[first])
        self.errors: dict[str, float] = {}
        if setup.recording.speed is not None and "speed" not in ports_of(setup.diagram.blocks["estimator"])[0]:
            error = self["estimator.speed"].values[first:] - setup.recording.speed[first:]
            found = error.mean(), np.sqrt(error @ error / len(error)), max(error.max(), -error.min())
            self.errors = dict(zip(("bias", "rms", "peak"), map(float, found), strict=True))
        self._timing_reason = setup.timing_reason

    def summary(self) -> str:
        """What was taken for what, and how the estimate fared."""
        settings, rpm = self.settings, 30 / math.pi
        lines = [
            repr(self.recording),
            f"voltage        {settings['voltage']} ({self._timing_reason})",
            f"current noise  {settings['current_noise']:.3g} A rms",
            f"estimator      {settings['estimator']}{', smoothed' if settings['smooth'] else ''}",
            f"locked         {'never' if self.locked_at is None else f'from {self.locked_at:.6g} s'}",
        ]
        last = float(self["estimator.speed"].values[-1])
        lines.append(f"final speed    {last:.6g} rad/s ({last * rpm:.6g} rpm)")
        if self.errors:
            lines.append(f"speed error from {self.errors_from:.6g} s, estimate less measured:")
            lines += [f"  {name:13}{e:.4g} rad/s ({e * rpm:.4g} rpm)" for name, e in self.errors.items()]
        return "\n".join(lines)

    def plot(self, *names: str | Signal, path: PathLike | None = None) -> "Figure":
        """Plot the replay.

        Args:
            *names: signals, as for a `Result`. Without any: the speed, its error where it was measured, the flux and
                the load torque.
            path: a file to save the figure to; without one it is shown.
        """
        if names:
            return super().plot(*names, path=path)
        from .plotting import plot_replay

        return plot_replay(self, self.recording, self.errors, self.errors_from, self.locked_at is not None, path)
