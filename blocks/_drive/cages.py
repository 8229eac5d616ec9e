"""A rotor with two cages, and the single cage that is equivalent to it at rated slip.

Across the magnetising inductance stand an outer cage, which is a plain resistance, and an inner one with leakage.
Nothing is lost by that: leakage that two cages share can be referred to the stator, as in the inverse-Gamma circuit.
"""

from typing import NamedTuple

from .._base.values import Value


class Cages(NamedTuple):
    """In ohm and H, referred to the stator."""

    outer_resistance: Value
    inner_resistance: Value
    inner_leakage: Value

    @classmethod
    def equivalent_to(cls, Rr: Value, leakage: Value, outer_resistance: Value, slip: Value) -> "Cages":
        """The pair whose impedance is Rr + j slip leakage at this slip, in electrical rad/s."""
        square = Rr**2 + (slip * leakage) ** 2
        conductance = Rr / square - 1 / outer_resistance  # what is left for the inner cage
        per_slip = leakage / square  # its susceptance, over the slip
        inner_square = conductance**2 + (slip * per_slip) ** 2
        return cls(outer_resistance, conductance / inner_square, per_slip / inner_square)

    def admittance(self, slip: Value) -> Value:
        """Complex, at a slip in electrical rad/s."""
        return 1 / self.outer_resistance + 1 / (self.inner_resistance + 1j * slip * self.inner_leakage)


def from_two_cages(
    Ls: float, Lm: float, first: tuple[float, float], second: tuple[float, float], slip: float
) -> dict[str, float]:
    """A `Motor`'s circuit from the textbook one, in which each cage has a resistance and a leakage inductance."""
    R1, L1 = first
    R2, L2 = second
    shared = L1 * L2 / (L1 + L2)
    ratio = Lm / (Lm + shared)
    both = 1 / (1 / (R1 + 1j * slip * L1) + 1 / (R2 + 1j * slip * L2))
    return {
        "Rr": ratio**2 * both.real,
        "Ls": Ls,
        "Lr": ratio * Lm + ratio**2 * (both.imag / slip - shared),
        "Lm": ratio * Lm,
        "second_cage": (R1 * L2**2 + R2 * L1**2) / (L1 + L2) ** 2 / both.real,
    }
