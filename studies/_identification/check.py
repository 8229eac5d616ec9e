"""How well the fitted motor follows a recording when nothing corrects it."""

import math
from typing import NamedTuple

import numpy as np

from ...blocks._base import Array
from ...blocks._core import QUANTITIES
from ...diagrams import Signal
from .._fitting.problem import Values
from .._fitting.targets import Compared
from .bench import Bench

_NOISE_ALLOWANCE = 2.0  # on the variance that noise explains, since one draw of it is only a rough measure


class Check(NamedTuple):
    bench: Bench
    current: Array
    """What the circuit draws from the recorded voltage at the estimated speed."""
    speed: Array
    stator_flux: float
    """Its size at the working point, in Wb."""
    residual: float
    """The rms of the recorded current less that one, over the rms of the recorded current."""
    misfit: float
    """The part of that which noise does not explain."""

    @property
    def encoder_misfit(self) -> float:
        """How far the measured speed is from the fitted one, in the mean over tenths, as a share of the top speed."""
        take = self.bench.take
        if take.speed is None or not take.frequency:
            return 0.0
        gaps = [abs(np.mean(part)) for part in np.array_split(take.speed - self.speed, 10)]
        return float(max(gaps) * self.bench.settings["pole_pairs"] / take.frequency)

    def compared(self) -> dict[str, Compared]:
        take = self.bench.take

        def signal(name: str, values: Array) -> Signal:
            return Signal(name, take.t, values, QUANTITIES[name], "alpha-beta" if name == "current" else None)

        found = {"current": Compared(signal("current", take.current), signal("current", self.current))}
        if not take.standstill:
            recorded = np.full(len(take.t), np.nan) if take.speed is None else take.speed
            found["speed"] = Compared(signal("speed", recorded), signal("speed", self.speed))
        return found


def checked(bench: Bench, values: Values) -> Check:
    take = bench.take
    current, speed = bench.simulated(values, {})
    with_noise, _ = bench.simulated(values, bench.more_noise(values))
    size = np.nanmean(take.current**2)
    left = np.nanmean((take.current - current) ** 2)
    explained = take.current_noise**2 + np.mean((with_noise - current) ** 2)
    misfit = math.sqrt(max(left - _NOISE_ALLOWANCE * explained, 0.0) / size)
    flux = bench.working_flux(values) * (1 + values["leakage"] / values["Lm"])
    return Check(bench, current, speed, flux, math.sqrt(left / size), misfit)
