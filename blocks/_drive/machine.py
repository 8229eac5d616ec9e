"""The induction machine, with and without its shaft."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .._symbols.algebra import cross, norm, turn
from .circuit import Circuit
from .motor import Motor, cages_of, circuit_of, inertia_of, saturation
from .transforms import clarke, inverse_clarke

_STICKING_TIME = 1e-4  # s


class _Windings(Block):
    motor: Motor = parameter(doc="The motor as it really is.")
    variable_resistance: bool = parameter(
        default=False, kw_only=True, doc="Makes `Rs` and `Rr` inputs, as for windings that warm up."
    )
    initial_current: Value = parameter(
        default=(0.0, 0.0), unit="A", kw_only=True, doc="The stator current at the start, as (alpha, beta)."
    )
    initial_flux: Value = parameter(
        default=(0.0, 0.0), unit="Wb", kw_only=True, doc="The rotor flux at the start, as (alpha, beta)."
    )
    emf: bool = parameter(
        default=False, kw_only=True, doc="Adds the output `emf`: the voltage at which the current would not change."
    )

    _is_gentle = True
    voltage = Input("voltage", "abc")
    Rs = Input("resistance", when="variable_resistance")
    Rr = Input("resistance", when="variable_resistance")
    current = Output("current", "abc")
    flux = Output("flux", "alpha-beta")
    torque = Output("torque")
    _emf_port = Output("voltage", "abc", name="emf", when="emf", logged=False)
    input_power = Output("power", logged=False)
    losses = Output("power", logged=False)
    stored_energy = Output("energy", logged=False)
    i = State("initial_current")
    psi = State("initial_flux")
    i_outer = State((0.0, 0.0), when="_has_two_cages")

    @property
    def _has_two_cages(self) -> bool:
        return self.motor.second_cage is not None

    def prepare(self) -> None:
        for name in ("initial_current", "initial_flux"):
            if np.shape(getattr(self, name)) != (2,):
                raise self.refuse(f"{name} must be a space vector: its alpha and beta components.")

    def caption(self) -> str:
        return "IM"

    def _electrical(
        self, voltage: Value, Rs: Value, Rr: Value, i: Value, psi: Value, i_outer: Value, speed: Value
    ) -> dict[str, Value]:
        """The outputs and the states' slopes, by name."""
        c = circuit_of(self.motor)
        u = clarke(voltage)
        c = c._replace(Rs=Rs, Rr=Rr) if self.variable_resistance else c
        if self._has_two_cages:
            return self._two_cages(c, u, i, psi, i_outer, speed)
        return self._one_cage(c, u, i, i, psi, speed)[0]

    def _two_cages(self, c: Circuit, u: Value, i: Value, psi: Value, i_outer: Value, speed: Value) -> dict[str, Value]:
        """The outer cage is a single cage on the air gap's flux, with the inner one's current drawn off before it.

        `psi` stays the equivalent single cage's flux. `i_outer` is all that neither Lm nor the inner cage takes.
        """
        motor = self.motor
        cages = cages_of(self.motor)
        warming = c.Rr / motor.Rr
        rotor_leakage = motor.Lr - motor.Lm
        gap_flux = c.coupling * (psi + rotor_leakage * i)
        i_inner = i - gap_flux / c.Lm - i_outer
        outer = c._replace(Rr=warming * cages.outer_resistance, Lr=c.Lm, leakage=motor.Ls - motor.Lm)
        found, rotor_current = self._one_cage(outer, u, i, i - i_inner, gap_flux, speed)
        inner_drop = warming * cages.inner_resistance * i_inner
        inner_slope = (
            c.pole_pairs * speed * turn(i_inner) - (outer.Rr * rotor_current + inner_drop) / cages.inner_leakage
        )
        return found | {
            "psi": found["psi"] / c.coupling - rotor_leakage * found["i"],
            "i_outer": found["i"] - found["psi"] / c.Lm - inner_slope,
            "flux": psi,
            "losses": found["losses"] + 1.5 * (inner_drop @ i_inner),
            "stored_energy": found["stored_energy"] + 0.75 * cages.inner_leakage * (i_inner @ i_inner),
        }

    def _one_cage(
        self, c: Circuit, u: Value, i: Value, reaching: Value, psi: Value, speed: Value
    ) -> tuple[dict[str, Value], Value]:
        """Also gives the cage's current. `reaching` is the part of the stator's that reaches this cage and the core."""
        motor = self.motor
        flux_slope = c.flux_slope(reaching, psi, c.pole_pairs * speed)
        excess = 0.0
        core_current = np.zeros(2)
        if motor.saturation_flux is not None:
            excess = saturation(motor, norm(psi))
            flux_slope = flux_slope - c.rotor_rate * excess * psi
        if motor.Rc is not None:  # it draws its current from the voltage across the magnetising branch
            flux_slope = flux_slope * (1 / (1 + c.coupling**2 * c.Rr / motor.Rc))
            core_current = c.coupling / motor.Rc * flux_slope
        rotor_current = c.coupling * ((1 + excess) * psi / c.Lm + core_current - reaching)
        main_energy = psi @ psi / c.Lr * (0.5 + excess / (motor.saturation_exponent + 2))
        copper = c.Rs * (i @ i) + c.Rr * (rotor_current @ rotor_current)
        found = {
            "i": c.current_slope(u, i, flux_slope),
            "psi": flux_slope,
            "current": inverse_clarke(i),
            "flux": psi,
            "torque": c.torque_constant * cross(psi, i - core_current),
            "input_power": 1.5 * (u @ i),
            "losses": 1.5 * (copper + c.coupling * (core_current @ flux_slope)),
            "stored_energy": 1.5 * (0.5 * c.leakage * (i @ i) + main_energy),
        }
        if self.emf:
            found["emf"] = inverse_clarke(c.Rs * i + c.coupling * flux_slope)
        return found, rotor_current


class ElectricalMachine(_Windings):
    """An induction machine's electrical part, turned at the `speed` that it is given. `flux` is the rotor flux."""

    speed = Input("speed")

    def output(self, voltage: Value, speed: Value, Rs: Value, Rr: Value, i: Value, psi: Value, i_outer: Value) -> Value:
        return self._electrical(voltage, Rs, Rr, i, psi, i_outer, speed)

    derivative = output


class InductionMachine(_Windings):
    """An induction machine on a stiff shaft, with the motor's friction, saturation, core loss and second cage.

    `load_torque` opposes positive speed and can turn the shaft. `flux` is the rotor flux.

    Dry friction is whatever torque, up to its limit, would bring the shaft to rest within 0.1 ms. So a stuck shaft
    neither creeps nor chatters.

    Example:
        >>> d = db.Diagram()
        >>> motor = d.add("motor", blocks.InductionMachine(db.Motor.load("motulator-2200w")))
        >>> d.connect(d.add("mains", blocks.ThreePhaseSource(400, 50)).voltage, motor.voltage)
        >>> d.connect(d.add("load", blocks.Constant(0.0)).y, motor.load_torque)
        >>> round(d.run(1.0)["motor.speed"].at(1.0))
        157
    """

    initial_speed: float = parameter(default=0.0, unit="rad/s", kw_only=True, doc="The shaft's speed at the start.")
    brake: bool = parameter(
        default=False, kw_only=True, doc="Adds the input `brake_torque`, a passive brake that only ever resists."
    )
    position: bool = parameter(default=False, kw_only=True, doc="Adds the output `angle`, the shaft's position.")

    load_torque = Input("torque")
    brake_torque = Input("torque", when="brake")
    speed = Output("speed")
    angle = Output("angle", when="position")
    shaft_power = Output("power", logged=False)
    w = State("initial_speed")
    theta = State(when="position")

    def prepare(self) -> None:
        super().prepare()
        self._inertia = inertia_of(self.motor, "InductionMachine")
        self._sticks = self.brake or self.motor.coulomb_friction > 0

    def output(
        self,
        voltage: Value,
        load_torque: Value,
        brake_torque: Value,
        Rs: Value,
        Rr: Value,
        i: Value,
        psi: Value,
        i_outer: Value,
        w: Value,
        theta: Value,
    ) -> Value:
        found = self._electrical(voltage, Rs, Rr, i, psi, i_outer, w)
        friction = self.motor.viscous_friction * w
        net = found["torque"] - (load_torque + friction)
        if self._sticks:
            most = self.motor.coulomb_friction + (abs(brake_torque) if self.brake else 0.0)
            dry = np.clip(net + self._inertia / _STICKING_TIME * w, -most, most)
            net = net - dry
            friction = friction + dry
        return found | {
            "w": net * (1 / self._inertia),
            "theta": w,
            "speed": w,
            "angle": theta,
            "shaft_power": load_torque * w,
            "losses": found["losses"] + friction * w,
            "stored_energy": found["stored_energy"] + 0.5 * self._inertia * w**2,
        }

    derivative = output
