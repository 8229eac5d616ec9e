"""What the terminals show of each parameter at this instant, from 0 where it cannot be seen to 1.

A filter that goes on learning what it cannot see takes its own noise for evidence, and drifts.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base, Circuit
from ...blocks._symbols import cross, norm, turn
from .imperfect import States

_TINY = 1e-12  # keeps a ratio defined with no current or flux, and an unseen covariance clear of subnormal numbers

# Each of these is where a parameter begins to be seen. It is fully seen from twice, or half, that.
_LEAST_DROP = 0.1  # of the voltage, across Rs
_LEAST_EMF = 0.2  # of that drop, for a change of Rs
_INVERTER_EMF = 0.5  # of rated voltage; against more back-EMF the inverter's few volts are lost, and the mains has none
_TRANSIENT = 0.07  # of rated voltage, across the leakage; dead time and noise stay below it
_LOAD_CHANGE = 0.03  # of rated current, from the mean torque current
_FLUX_CHANGE = 0.02  # of rated flux, from the mean flux
_OFFSET_FREQUENCY = 5e-4  # of rated; a current that turns more slowly looks like an offset

_FLUX_MOTION = 30.0  # Lm is half seen where the flux moves sqrt(30) times what the speed's uncertainty could move it
_NO_LOAD = 0.01  # squared sine of the angle from flux to current, below which the motor counts as idle
_FULL_LOAD = 0.11  # and above which it counts as loaded

_MEAN_TIME = 0.5  # s; flux and torque current count as changing for about so long after a step
_STILL_TIME = 0.04  # s; the same for a flux that does not turn, whose size shows only while it changes
_TURNING = 0.015  # of rated frequency, from which it counts as turning
_FREQUENCY_TIME = 0.2  # s; longer than the swing of the frequency in a load step at rest
_SWING = 0.007  # of the flux, each way; a quarter of a usual excitation
_SWING_MEMORY = 2.0  # s
_FEWEST_SWINGS = 3.0  # within the memory, to count as excitation. A dip of the flux gives two.
_MOST_SWINGS = 5.0  # are counted, so that the end of an excitation is noticed within a second


class Motion(NamedTuple):
    """The operating point now."""

    flux: Value
    """Its size."""
    torque_current: Value
    frequency: Value
    """How fast the flux turns, in electrical rad/s."""

    @classmethod
    def of(cls, s: States, slope: States) -> "Motion":
        square = s.flux @ s.flux + _TINY
        size = np.sqrt(square)
        return cls(size, cross(s.flux, s.current) / size, cross(s.flux, slope.flux) / square)


class Recent(NamedTuple):
    """The operating point's recent means, and a count that tells a flux made to swing from one that only changes."""

    flux: Value
    torque_current: Value
    frequency: Value
    side: Value
    """1 if the flux last stood out above its mean, and -1 if below."""
    swings: Value
    """A count of the changes of side, which leaks."""

    def after(self, now: Motion, forget: Value, base: Base, period: Value) -> "Recent":
        """With `forget`, nothing counts as a change: it is the estimate that is settling, and not the motor."""
        share = np.where(forget, 1.0, period / (_MEAN_TIME + period))
        turning = _beyond(self.frequency**2, (_TURNING * base.electrical_speed) ** 2)
        flux_time = _STILL_TIME + turning * (_MEAN_TIME - _STILL_TIME)
        away = now.flux - self.flux
        side = np.where(abs(away) > _SWING * now.flux, np.sign(away), self.side)
        swings = self.swings * (1 - period / _SWING_MEMORY) + np.where(side * self.side < 0, 1.0, 0.0)
        return Recent(
            self.flux + np.where(forget, 1.0, period / (flux_time + period)) * away,
            self.torque_current + share * (now.torque_current - self.torque_current),
            self.frequency + period / (_FREQUENCY_TIME + period) * (now.frequency - self.frequency),
            side,
            np.clip(np.where(forget, 0.0, swings), _TINY, _MOST_SWINGS),
        )


class Sight(NamedTuple):
    Rs: Value
    loading: Value
    """With no load, or near zero frequency, a change of Rs or Lm looks like one of speed: they must not wander."""
    Lm: Value
    error_voltage: Value
    transient: Value
    """A quick change of the current shows the leakage."""
    new_load: Value
    """So does a steady state under another load than before."""
    flux_change: Value
    """It shows the saturation and Rr."""
    excitation: Value
    """The flux is made to swing, so Rr will stay in sight."""
    offset: Value

    def of_states(self) -> States:
        """For each state, the share of its correction that it is to take."""
        return States(
            current=1.0,
            flux=1.0,
            electrical_speed=1.0,
            load=1.0,
            Rs=self.Rs,
            Lm=self.Lm,
            error_voltage=self.error_voltage * np.maximum(self.offset, self.flux_change),  # else it looks like Rs
            leakage_error=np.maximum(self.transient, self.new_load),
            saturation=self.flux_change,
            Rr_error=self.flux_change,
            offset=self.offset,
            fault=1.0,
        )


def _beyond(square: Value, threshold_square: Value) -> Value:
    """From 0 where a size reaches a threshold to 1 at twice that."""
    return np.clip((square / threshold_square - 1) * (1 / 3), _TINY, 1)


def sight(
    s: States, slope: States, now: Motion, recent: Recent, speed_variance: Value, c: Circuit, base: Base
) -> Sight:
    """From the state `s` and its `slope`."""
    motion = slope.flux @ slope.flux
    emf_square = c.coupling**2 * motion + _TINY
    current_square = s.current @ s.current + _TINY
    drop_square = s.Rs**2 * current_square
    drop_share = np.sqrt(drop_square / (drop_square + emf_square))
    loading = (now.torque_current**2 / current_square - _NO_LOAD) * (1 / (_FULL_LOAD - _NO_LOAD))
    transient = c.leakage * norm(slope.current - now.frequency * turn(s.current))
    flux_moves = motion / (motion + _FLUX_MOTION * speed_variance * now.flux**2 + _TINY)
    excitation = np.clip(recent.swings - _FEWEST_SWINGS, _TINY, 1)
    flux_change = _beyond((now.flux - recent.flux) ** 2, (_FLUX_CHANGE * base.flux) ** 2)
    return Sight(
        Rs=np.clip(drop_share * (1 / _LEAST_DROP) - 1, 0, 1),
        loading=np.clip(loading, 0, 1) * _beyond(emf_square, _LEAST_EMF**2 * drop_square),
        Lm=np.maximum(flux_moves, flux_change),
        error_voltage=_beyond((_INVERTER_EMF * base.voltage) ** 2, emf_square),
        transient=_beyond(transient**2, (_TRANSIENT * base.voltage) ** 2),
        new_load=_beyond((now.torque_current - recent.torque_current) ** 2, (_LOAD_CHANGE * base.current) ** 2),
        flux_change=np.maximum(flux_change, excitation),
        excitation=excitation,
        offset=_beyond(now.frequency**2, (_OFFSET_FREQUENCY * base.electrical_speed) ** 2),
    )
