"""The machine on a sinusoidal supply, solved with phasors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.values import Array, Value

_HALVINGS = 200  # 53 give all of a float's digits; the rest are for a flux far below the linear machine's


@dataclass(frozen=True)
class SteadyState:
    """On a sinusoidal supply, at each speed asked for. The current is rms; the powers are in W."""

    torque: Array
    current: Array
    power_factor: Array
    input_power: Array
    shaft_power: Array


class Phasors(NamedTuple):
    """The stator's impedance, in series with three branches that share one flux. All is complex, in SI units."""

    supply: float
    """In electrical rad/s."""
    stator: complex
    magnetising_inductance: float
    rotor: Value
    core: complex
    """These two are the branch's current for each Wb. The rotor has one for each speed."""
    saturation: Callable[[Value], Value] | None
    """From the flux, the share by which the magnetising current exceeds that of a linear machine."""

    def _per_flux(self, flux: Value) -> tuple[Value, Value]:
        """The stator's current and voltage for each Wb, at this flux."""
        excess = 0.0 if self.saturation is None else self.saturation(flux)
        current = (1 + excess) / self.magnetising_inductance + self.rotor + self.core
        return current, self.stator * current + 1j * self.supply

    def solve(self, voltage: float) -> tuple[Value, Value, Value]:
        """The flux, the stator's current and the power factor. The voltage and the current are peaks."""
        flux = voltage / abs(self._per_flux(0.0)[1])  # that of a linear machine; saturation can only lower it
        if self.saturation is not None:
            low = np.zeros(np.shape(flux))
            high = flux
            for _ in range(_HALVINGS):  # the voltage rises with the flux
                flux = (low + high) / 2
                low, high = np.where(flux * abs(self._per_flux(flux)[1]) > voltage, (low, flux), (flux, high))
        current, needed = self._per_flux(flux)
        impedance = needed / current
        return flux, flux * abs(current), impedance.real / abs(impedance)
