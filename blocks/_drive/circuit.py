"""The induction machine's electrical equations, for the plant, the controller and every estimator."""

from typing import NamedTuple

from .._base.values import Value
from .._symbols.algebra import cross, turn


class Circuit(NamedTuple):
    """In the stator frame, with stator current and the T circuit's rotor flux as states."""

    pole_pairs: Value
    Rs: Value
    Rr: Value
    Lm: Value
    Lr: Value
    leakage: Value
    """The total leakage inductance seen from the stator, Ls - Lm^2 / Lr."""

    @property
    def coupling(self) -> Value:
        return self.Lm / self.Lr

    @property
    def rotor_rate(self) -> Value:
        """One over the rotor time constant."""
        return self.Rr / self.Lr

    @property
    def resistance(self) -> Value:
        """The total resistance seen from the stator."""
        return self.Rs + self.coupling**2 * self.Rr

    @property
    def torque_constant(self) -> Value:
        """Torque per unit of rotor flux and of current at right angles to it."""
        return 1.5 * self.pole_pairs * self.coupling

    def flux_slope(self, current: Value, flux: Value, electrical_speed: Value) -> Value:
        return self.rotor_rate * self.Lm * current - self.rotor_rate * flux + electrical_speed * turn(flux)

    def current_slope(self, voltage: Value, current: Value, flux_slope: Value) -> Value:
        return (1 / self.leakage) * (voltage - self.Rs * current) - self.coupling / self.leakage * flux_slope

    def torque(self, current: Value, flux: Value) -> Value:
        return self.torque_constant * cross(flux, current)

    def slip(self, torque_current: Value, flux: Value) -> Value:
        """How much faster than the rotor a flux of this size turns, in electrical rad/s."""
        return self.rotor_rate * self.Lm * torque_current / flux

    def phasors(self, supply: Value, slip: Value) -> tuple[Value, Value]:
        """The complex current and voltage for each Wb of rotor flux, in a steady state at these electrical rad/s."""
        current = (1 + 1j * slip / self.rotor_rate) / self.Lm
        return current, self.Rs * current + 1j * supply * (self.leakage * current + self.coupling)
