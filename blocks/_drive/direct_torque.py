"""The parts of classical direct torque control, after Takahashi and Noguchi (1986), and a torque command's current."""

import math

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .._symbols.algebra import norm, rotate
from .motor import Motor, circuit_of
from .transforms import clarke, inverse_clarke

_MAGNETISING_SHARE = 0.9  # of the current limit, which leaves some for torque while the rotor flux builds
_NO_FLUX = 1e-6  # Wb; the direction of less is that of rounding errors, so magnetising starts along alpha
_PULL_OUT = math.sqrt(0.5)  # the sine of the angle between stator and rotor flux at which the torque peaks


class StatorFlux(Block):
    """The stator flux, its `magnitude` and the `torque`, from any estimator's rotor `flux` and the `current`."""

    motor: Motor = parameter(doc="What the controller believes.")

    flux = Input("flux", "alpha-beta")
    current = Input("current", "alpha-beta")
    stator_flux = Output("flux", "alpha-beta")
    magnitude = Output("flux")
    torque = Output("torque")

    def output(self, flux: Value, current: Value) -> Value:
        c = circuit_of(self.motor)
        stator_flux = c.coupling * flux + c.leakage * current
        return stator_flux, norm(stator_flux), c.torque(current, flux)


class DirectTorqueLimits(Block):
    """The stator flux and the torque that may be asked for, since direct torque control has no current loop.

    `y` is the stator flux's reference `u`, held back while the rotor `flux` builds. `torque` is the most that is then
    within the current's `limit` and short of pull-out.
    """

    motor: Motor = parameter(doc="What the controller believes.")
    limit: float = parameter(unit="A", above=0, doc="The current's peak, ripple aside.")

    u = Input("flux")
    flux = Input("flux", "alpha-beta")
    y = Output("flux")
    torque = Output("torque")

    def output(self, u: Value, flux: Value) -> Value:
        c = circuit_of(self.motor)
        rotor = c.coupling * norm(flux)
        leakage = c.leakage * self.limit
        stator = np.minimum(u, rotor + _MAGNETISING_SHARE * leakage)
        # The three fluxes make a triangle, whose height over the rotor's is what the torque current links.
        along = (stator**2 - rotor**2 - leakage**2) / np.maximum(2 * rotor, 1e-9)
        height = np.sqrt(np.maximum(leakage**2 - along**2, 0.0))
        height = np.where(rotor + along > _PULL_OUT * stator, height, _PULL_OUT * stator)
        return stator, c.torque_constant * norm(flux) * height / c.leakage


class SwitchingTable(Block):
    """Two hysteresis comparators, and the table that picks one of the inverter's eight states for the coming period.

    With the stator flux in the sector about the voltage vector k, it picks:

        flux      torque up   torque held   torque down
        up        k + 1       zero          k - 1
        down      k + 2       zero          k - 2

    The torque goes up from an error of `torque_band` until the error is zero, and down likewise. The zero vector is
    the one that fewer legs must switch for. Where the flux has sunk out of its band, k stands in for it; without that
    the table could neither magnetise a motor nor hold its flux at rest. Each `duty` is 0 or 1.
    """

    flux_band: float = parameter(unit="Wb", at_least=0, doc="How far the flux may stray, to either side.")
    torque_band: float = parameter(unit="N m", at_least=0, doc="How far the torque may stray, to either side.")

    _decides = True
    flux_error = Input("flux")
    torque_error = Input("torque")
    stator_flux = Input("flux", "alpha-beta")
    dc_voltage = Input("voltage")
    duty = Output("duty ratio", "abc")
    applied_voltage = Output("voltage", "alpha-beta")
    flux_demand = State(1.0, shape=())
    torque_demand = State(shape=())
    legs_high = State(shape=())

    def step(
        self,
        flux_error: Value,
        torque_error: Value,
        stator_flux: Value,
        dc_voltage: Value,
        flux_demand: Value,
        torque_demand: Value,
        legs_high: Value,
    ) -> Value:
        flux_demand = np.where(abs(flux_error) > self.flux_band, np.sign(flux_error), flux_demand)
        torque_demand = np.where(torque_demand * torque_error > 0, torque_demand, 0.0)
        torque_demand = np.where(abs(torque_error) > self.torque_band, np.sign(torque_error), torque_demand)

        own = _nearest_state(np.where(norm(stator_flux) > _NO_FLUX, stator_flux, np.array([1.0, 0.0])))
        sixty_degrees = np.stack([0.5 * flux_demand, math.sqrt(3) / 2 * torque_demand])  # or 120, either way round
        active = _nearest_state(rotate(clarke(own), sixty_degrees))
        zero = np.where(legs_high > 1.5, np.ones(3), np.zeros(3))
        duty = np.where(torque_demand != 0, active, np.where(flux_error > self.flux_band, own, zero))
        return {
            "duty": duty,
            "applied_voltage": dc_voltage * clarke(duty),
            "flux_demand": flux_demand,
            "torque_demand": torque_demand,
            "legs_high": np.sum(duty),
        }

    def caption(self) -> str:
        return "switching table"


def _nearest_state(vector: Value) -> Value:
    """The legs' states whose voltage is within 30 degrees of a vector."""
    return np.where(inverse_clarke(vector) > 0, 1.0, 0.0)


class TorqueCurrent(Block):
    """The q current that gives the torque `u` at the rotor `flux`, kept within +-`limit`."""

    motor: Motor = parameter(doc="What the controller believes.")

    u = Input("torque")
    flux = Input("flux")
    limit = Input("current")
    y = Output("current")

    def output(self, u: Value, flux: Value, limit: Value) -> Value:
        per_ampere = circuit_of(self.motor).torque_constant * np.maximum(flux, 1e-9)
        return np.clip(u / per_ampere, -limit, limit)
