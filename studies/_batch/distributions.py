"""What a Monte Carlo sweep draws from. A distribution of scipy.stats serves as well: all it needs is `ppf`."""

import statistics
import zlib
from typing import Any

import numpy as np

from ...blocks._base import Array, ParameterError
from ...blocks._core import Parameters, parameter


class _Between(Parameters):
    low: float = parameter(doc="The least value.")
    high: float = parameter(doc="The greatest value.")

    def prepare(self) -> None:
        if self.low > self.high:
            raise self.refuse(f"low, {self.low:g}, is above high, {self.high:g}. Swap them.")


class Uniform(_Between):
    """Every value between `low` and `high` is as likely."""

    def ppf(self, share: Array) -> Array:
        """The values below which these shares of the draws fall.

        Args:
            share: an array of shares, each from 0 to 1.
        """
        return self.low + (self.high - self.low) * share


class LogUniform(_Between):
    """Every decade between `low` and `high` is as likely."""

    low: float = parameter(above=0)

    def ppf(self, share: Array) -> Array:
        """The values below which these shares of the draws fall.

        Args:
            share: an array of shares, each from 0 to 1.
        """
        return np.array([self.low * (self.high / self.low) ** each for each in share])


class Normal(Parameters):
    """A Gaussian distribution."""

    mean: float = parameter(doc="Its centre.")
    std: float = parameter(above=0, doc="Its standard deviation.")

    def ppf(self, share: Array) -> Array:
        """The values below which these shares of the draws fall.

        Args:
            share: an array of shares, each between 0 and 1.
        """
        return np.array([*map(statistics.NormalDist(self.mean, self.std).inv_cdf, share)])


def draw(name: str, distribution: Any, samples: int, seed: int) -> list[float]:
    """Each name has its own stream, so more samples or more names leave the earlier draws as they were."""
    shares = np.random.default_rng([seed, zlib.crc32(name.encode())]).random(samples)
    values = np.asarray(distribution.ppf(np.maximum(shares, 2.0**-53)), dtype=float)
    if values.shape != (samples,) or not np.isfinite(values).all():
        raise ParameterError(f"The distribution of {name} does not give finite numbers. Check its arguments.")
    return [float(value) for value in values]
