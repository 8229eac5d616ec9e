"""A motor's parameters."""

import math
import warnings
from typing import Any, Literal, Self

import numpy as np

from .._base.errors import ParameterError
from .._base.files import PathLike
from .._base.values import Array, Value
from .._core.parameters import parameter
from . import catalogue, identification
from .cages import Cages, from_two_cages
from .catalogue import NameplateFit
from .circuit import Circuit
from .motor_file import built_in_names, load_motor, save_motor
from .ratings import Base, Rated, Values, base_of
from .steady_state import Phasors, SteadyState

Connection = Literal["star", "delta"]
_WORTH_A_WARNING = 0.05  # a miss of a catalogue's figure; makers allow themselves three times that


class Motor(Values):
    """The T circuit per phase of the star equivalent, the shaft and the nameplate, in SI units.

    Core loss, saturation and a second cage act only in the plant. The first two act on the magnetising branch of the
    inverse-Gamma circuit, or with a second cage on the air gap's flux. `Rr` and `Lr` are then those of the single cage
    that is equivalent at rated slip, which is all that estimators and controllers use.

    Example:
        >>> motor = db.Motor(2, 3.7, 2.3, 0.245, 0.245, 0.234, inertia=0.015, rated=blocks.Rated(400, 50))
        >>> print(f"{motor.steady_state(150.0).torque:.1f} N m")
        15.7 N m
        >>> warm = motor.replace(Rs=1.3 * motor.Rs)
    """

    pole_pairs: int = parameter(at_least=1, role="number", doc="Half the number of poles.")
    Rs: float = parameter(unit="ohm", above=0, doc="The stator's resistance.")
    Rr: float = parameter(unit="ohm", above=0, doc="The rotor's resistance, referred to the stator.")
    Ls: float = parameter(unit="H", above=0, doc="The stator's self-inductance: Lm plus its leakage.")
    Lr: float = parameter(
        unit="H", above=0, doc="The rotor's self-inductance, referred to the stator: Lm plus its leakage."
    )
    Lm: float = parameter(unit="H", above=0, doc="The magnetising inductance.")
    inertia: float | None = parameter(
        default=None,
        unit="kg m^2",
        above=0,
        doc="That of the rotor and all that is stiffly coupled to it. A machine with a shaft needs it.",
    )
    rated: Rated | None = parameter(
        default=None, doc="The nameplate. Drives and estimators need at least its voltage and frequency."
    )
    viscous_friction: float = parameter(
        default=0.0, unit="N m s", at_least=0, kw_only=True, doc="The friction's torque for each rad/s."
    )
    coulomb_friction: float = parameter(
        default=0.0,
        unit="N m",
        at_least=0,
        kw_only=True,
        doc="The dry friction's torque, which is the same at any speed.",
    )
    Rc: float | None = parameter(
        default=None,
        unit="ohm",
        above=0,
        kw_only=True,
        doc="The resistance that stands for the core loss; None for no such loss.",
    )
    saturation_flux: float | None = parameter(
        default=None,
        unit="Wb",
        above=0,
        kw_only=True,
        doc="The rotor flux at which saturation doubles the magnetising current; None for no saturation. That "
        "current grows by the factor 1 + (flux / saturation_flux) ** saturation_exponent.",
    )
    saturation_exponent: float = parameter(default=7.0, at_least=1, kw_only=True, doc="How sharply saturation sets in.")
    second_cage: float | None = parameter(
        default=None, above=1, kw_only=True, doc="The resistance of an outer cage, which has no leakage, over Rr."
    )
    name: str = parameter(default="", kw_only=True, role="data", doc="A label for reports and pictures.")
    assumed: tuple[str, ...] = parameter(
        default=(), kw_only=True, role="data", doc="The names of the values that the source does not give."
    )

    def prepare(self) -> None:
        if not isinstance(self.assumed, tuple) or not all(isinstance(name, str) for name in self.assumed):
            raise self.refuse(f'assumed must be a list of names, such as ["inertia"], not {self.assumed!r}.')
        if self.Lm * self.Lm >= self.Ls * self.Lr:
            raise self.refuse(
                f"Lm^2 must be below Ls Lr, but Lm = {self.Lm:g}, Ls = {self.Ls:g} and Lr = {self.Lr:g} H. "
                "Ls and Lr are self-inductances: add Lm to each leakage inductance."
            )
        if self.rated and self.rated.speed and self.rated.speed > 1.001 * self._synchronous(self.rated):
            raise self.refuse(
                f"rated.speed {self.rated.speed:g} is above the synchronous {self._synchronous(self.rated):.4g} "
                "rad/s. Check pole_pairs, and give it in mechanical rad/s: rpm times pi / 30."
            )
        if self.second_cage is not None:
            self._check_second_cage(self.second_cage)

    @identification.refusing_overflow()
    def _check_second_cage(self, ratio: float) -> None:
        slip = _rated_slip(self)
        if min(self.Ls, self.Lr) <= self.Lm:
            raise self.refuse(
                "a second cage needs leakage on both sides of the air gap, so Ls and Lr must be above Lm. Build the "
                "motor with from_reactances or from_nameplate, or set second_cage=None."
            )
        least = 1 + (slip * (self.Lr - self.Lm) / self.Rr) ** 2
        if ratio <= least:
            raise self.refuse(
                f"second_cage must be above {least:.4g}, not {ratio:g}: it multiplies Rr, which is that of both "
                "cages in parallel. To give each cage's own values, use from_reactances."
            )

    def _synchronous(self, rated: Rated) -> float:
        return 2 * math.pi * rated.frequency / self.pole_pairs

    @classmethod
    def load(cls, source: "PathLike | Motor") -> "Motor":
        """A built-in motor by name, or one from a TOML file.

        Args:
            source: one of `Motor.names()`, or the file's path. A `Motor` is given back as it is.
        """
        return source if isinstance(source, Motor) else load_motor(source, Motor, Rated)

    @staticmethod
    def names() -> list[str]:
        """The built-in motors."""
        return built_in_names()

    def save(self, path: PathLike) -> None:
        """Write the TOML form.

        Args:
            path: the file, which `load` reads.
        """
        save_motor(self, self.rated, path)

    @classmethod
    def from_inverse_gamma(cls, pole_pairs: int, Rs: float, RR: float, leakage: float, LM: float, **rest: Any) -> Self:
        """From the circuit with all leakage on the stator side.

        Args:
            pole_pairs: half the number of poles.
            Rs, RR: the stator's and the rotor's resistance, in ohm.
            leakage, LM: the leakage and the magnetising inductance, in H.
            **rest: other parameters of `Motor`.
        """
        return cls(pole_pairs, Rs, RR, LM + leakage, LM, LM, **rest)

    @classmethod
    def from_gamma(cls, pole_pairs: int, Rs: float, RR: float, leakage: float, LM: float, **rest: Any) -> Self:
        """From the circuit with all leakage on the rotor side.

        Args:
            pole_pairs: half the number of poles.
            Rs, RR: the stator's and the rotor's resistance, in ohm.
            leakage, LM: the leakage and the magnetising inductance, in H.
            **rest: other parameters of `Motor`.
        """
        return cls(pole_pairs, Rs, RR, LM, LM + leakage, LM, **rest)

    def to_inverse_gamma(self) -> dict[str, Any]:
        """The arguments of `from_inverse_gamma`. That circuit's rotor flux is Lm / Lr times this one's."""
        ratio = self.Lm / self.Lr
        circuit = {"RR": ratio**2 * self.Rr, "leakage": self.Ls - ratio * self.Lm, "LM": ratio * self.Lm}
        return {"pole_pairs": self.pole_pairs, "Rs": self.Rs, **circuit}

    def to_gamma(self) -> dict[str, Any]:
        """The arguments of `from_gamma`. That circuit's rotor flux is Ls / Lm times this one's."""
        ratio = self.Ls / self.Lm
        circuit = {"RR": ratio**2 * self.Rr, "leakage": ratio**2 * self.Lr - self.Ls, "LM": self.Ls}
        return {"pole_pairs": self.pole_pairs, "Rs": self.Rs, **circuit}

    @classmethod
    @identification.refusing_overflow()
    def from_reactances(
        cls,
        pole_pairs: int,
        Rs: float,
        Rr: float,
        Xs: float,
        Xr: float,
        Xm: float,
        frequency: float,
        *,
        connection: Connection = "star",
        Rc: float | None = None,
        Rr2: float | None = None,
        Xr2: float = 0.0,
        **rest: Any,
    ) -> Self:
        """From the resistances and reactances of one winding, in ohm.

        Args:
            pole_pairs: half the number of poles.
            Rs, Rr: the stator's and the rotor's resistance.
            Xs, Xr: their leakage reactances.
            Xm: the magnetising reactance.
            frequency: at which the reactances hold, in Hz.
            connection: of the windings. Those of a delta are converted to the star equivalent.
            Rc: the resistance that stands for the core loss.
            Rr2, Xr2: a second cage, in parallel with that of `Rr` and `Xr`. It needs `rated` with its `speed`.
            **rest: other parameters of `Motor`.
        """
        scale = identification.star_equivalent(connection)
        henry = scale / (2 * math.pi * identification.positive("frequency", frequency))
        inductances = ((Xs + Xm) * henry, (Xr + Xm) * henry, Xm * henry)
        motor = cls(pole_pairs, Rs * scale, Rr * scale, *inductances, Rc=Rc and Rc * scale, **rest)
        if Rr2 is None and not Xr2:
            return motor
        Rr2 = identification.positive("Rr2", Rr2)
        if not (Xr >= 0 and Xr2 >= 0) or math.isclose(Xr * Rr2, Xr2 * Rr, rel_tol=1e-6):
            raise motor.refuse("Xr and Xr2 must be 0 or more, and two cages must differ in their ratio of X to R.")
        cages = (motor.Rr, Xr * henry), (Rr2 * scale, Xr2 * henry)
        return motor.replace(**from_two_cages(motor.Ls, motor.Lm, *cages, _rated_slip(motor)))

    @classmethod
    @identification.refusing_overflow()
    def from_tests(
        cls,
        pole_pairs: int,
        *,
        line_resistance: float,
        no_load: tuple[float, float, float, float],
        locked_rotor: tuple[float, float, float, float],
        friction_loss: float = 0.0,
        **rest: Any,
    ) -> Self:
        """From the DC resistance and two tests, for a star or a delta winding.

        Args:
            pole_pairs: half the number of poles.
            line_resistance: between two terminals, in ohm.
            no_load, locked_rotor: each test's (line voltage, line current, total power, frequency), in V, A, W and Hz.
            friction_loss: the part of the no-load power, in W, that turns the shaft. What then remains beyond the
                copper loss becomes `Rc`.
            **rest: other parameters of `Motor`.
        """
        found = identification.from_tests(line_resistance, no_load, locked_rotor, friction_loss)
        friction = friction_loss / (2 * math.pi * no_load[3] / identification.positive("pole_pairs", pole_pairs)) ** 2
        return cls.from_inverse_gamma(pole_pairs, **{**found, "viscous_friction": friction, **rest})

    @classmethod
    @identification.refusing_overflow()
    def from_nameplate(
        cls,
        *,
        power: float,
        voltage: float,
        current: float | None = None,
        frequency: float,
        rpm: float,
        power_factor: float | None = None,
        efficiency: float | None = None,
        starting_torque: float | None = None,
        breakdown_torque: float | None = None,
        starting_current: float | None = None,
        **rest: Any,
    ) -> Self:
        """An approximation that meets the nameplate's one operating point, and a catalogue's figures for the start.

        `nameplate_fit()` says how near it came, and a miss of over 5% is warned of.

        Without any figure for the start, it takes the leakage reactance as 0.17 per unit and puts half of the losses
        outside the rotor in Rs; such a motor starts on the mains with far too little torque. Either way Rs and the
        leakage can be 50% off, so measure them before trusting a result at low speed.

        Args:
            power: at the shaft, in W.
            voltage: rms from line to line, in V.
            current, power_factor, efficiency: at rated load; the current is rms in A, and the others are shares. Give
                two of them, or all.
            frequency: of the supply, in Hz.
            rpm: the speed at rated load.
            starting_torque, breakdown_torque, starting_current: over their rated values. Any of them fits a second
                cage.
            **rest: other parameters of `Motor`, or measured values in place of the guesses.
        """
        speed = identification.positive("rpm", rpm) * math.pi / 30
        rated = Rated(voltage, frequency, current, power / speed, speed, power)
        given_ratios = zip(catalogue.RATIOS, (starting_torque, breakdown_torque, starting_current), strict=True)
        ratios = {name: value for name, value in given_ratios if value is not None}
        if ratios or efficiency is not None:
            rated = rated.replace(power_factor=power_factor, efficiency=efficiency, **ratios)
        drawn, factor = catalogue.reconciled(power, voltage, current, power_factor, efficiency)
        rated = rated.replace(current=current or drawn)
        if starting_current is not None:
            ratios["starting_current"] *= (current or drawn) / drawn
        found = identification.from_nameplate(power, voltage, drawn, frequency, rpm, factor, ratios)
        assumed = ("Rs", "Rr", "Ls", "Lr", "Lm", *(["second_cage"] if ratios else []))
        rest = identification.as_t_circuit(found, rest)
        motor = cls(**{**found, "rated": rated, "assumed": assumed, **rest})
        if ratios and max(map(abs, (fit := motor.nameplate_fit()).misses.values())) > _WORTH_A_WARNING:
            warnings.warn(
                f"No double cage was found that meets this nameplate. Check its figures. The nearest has:\n{fit}",
                stacklevel=3,  # past the decorator
            )
        return motor

    def nameplate_fit(self) -> NameplateFit:
        """How near the circuit comes to each figure in `rated`, on the rated supply. Print it for a table."""
        rated = nameplate(self, "nameplate_fit")
        base = self.base
        if rated.speed is None:
            raise self.refuse("nameplate_fit needs rated.speed, the speed under rated load in rad/s.")
        names = ("torque", "power", "current", "power_factor", "efficiency", *catalogue.RATIOS)
        wanted = {name: getattr(rated, name) for name in names if getattr(rated, name) is not None}

        def curve(slips: Array) -> tuple[Array, Array]:
            state = self.steady_state((1 - slips) * self._synchronous(rated))
            return state.torque / base.torque, state.current * math.sqrt(2) / base.current

        loaded = self.steady_state(rated.speed)
        power = loaded.shaft_power
        at_load = (power / rated.speed, power, loaded.current, loaded.power_factor, power / loaded.input_power)
        reached = dict(zip(names, map(float, at_load), strict=False)) | catalogue.ratios(curve, wanted)
        return NameplateFit(wanted, reached)

    def steady_state(self, speed: Value, voltage: float | None = None, frequency: float | None = None) -> SteadyState:
        """Torque, current and power on a sinusoidal supply.

        Args:
            speed: mechanical, in rad/s: a number or an array.
            voltage: rms from line to line; by default the rated one.
            frequency: in Hz; by default the rated one. Below zero it reverses the phases. Zero is DC braking, with the
                voltage's space vector as long as it would be on AC.
        """
        voltage = nameplate(self, "steady_state").voltage if voltage is None else voltage
        frequency = nameplate(self, "steady_state").frequency if frequency is None else frequency
        if not (0 <= voltage < math.inf and math.isfinite(frequency)):
            raise self.refuse(
                f"steady_state needs a finite voltage of 0 or more and a finite frequency, not {voltage} V and "
                f"{frequency} Hz. To reverse the motor, give a negative frequency."
            )
        speed = np.asarray(speed, dtype=float)
        peak = voltage * math.sqrt(2 / 3)
        phasors = _phasors_of(self, 2 * math.pi * frequency, speed)
        flux, current, factor = phasors.solve(peak)
        torque = 1.5 * self.pole_pairs * flux**2 * phasors.rotor.imag
        power = 1.5 * peak * current * factor
        friction = self.viscous_friction * speed + self.coulomb_friction * np.sign(speed)
        return SteadyState(torque, current / math.sqrt(2), factor, power, (torque - friction) * speed)

    @property
    def base(self) -> Base:
        """The rated values, with any that the nameplate lacks estimated from the circuit.

        The flux is that at no load on the rated supply. An unknown speed is taken as synchronous, and an
        unknown torque as that whose current puts 15% of the rotor flux across the leakage.
        """
        return base_of(nameplate(self, "Scaling to this motor"), circuit_of(self), self.Ls)


def circuit_of(motor: Motor) -> Circuit:
    leakage = motor.Ls - motor.Lm**2 / motor.Lr
    return Circuit(motor.pole_pairs, motor.Rs, motor.Rr, motor.Lm, motor.Lr, leakage)


def cages_of(motor: Motor) -> Cages:
    """Of a motor with a second cage."""
    outer: Value = motor.second_cage
    return Cages.equivalent_to(motor.Rr, motor.Lr - motor.Lm, outer * motor.Rr, _slip(motor.rated, motor.pole_pairs))


def _phasors_of(motor: Motor, supply: float, speed: Array) -> Phasors:
    """The inverse-Gamma circuit, or with a second cage the one around the air gap's flux."""
    slip = supply - motor.pole_pairs * speed
    if motor.second_cage is None:
        circuit = motor.to_inverse_gamma()
        rotor = 1j * slip / circuit["RR"]
        referred = motor.Lr / motor.Lm  # the T circuit's flux over this one's
    else:
        circuit = {"leakage": motor.Ls - motor.Lm, "LM": motor.Lm}
        rotor = 1j * slip * cages_of(motor).admittance(slip)
        referred = 1.0
    stator = motor.Rs + 1j * supply * circuit["leakage"]
    core = 1j * supply / (motor.Rc or math.inf)
    excess = None if motor.saturation_flux is None else lambda flux: saturation(motor, flux * referred)
    return Phasors(supply, stator, circuit["LM"], rotor, core, excess)


def _slip(rated: Any, pole_pairs: Value) -> Value:
    return 2 * math.pi * rated.frequency - pole_pairs * rated.speed


def _rated_slip(motor: Motor) -> float:
    """In electrical rad/s."""
    if motor.rated is None or motor.rated.speed is None or _slip(motor.rated, motor.pole_pairs) <= 0:
        raise motor.refuse(
            "a second cage needs the rated slip, at which Rr and Lr hold. Give rated=Rated(voltage, frequency, "
            "speed=...), with the speed under load in rad/s."
        )
    return float(_slip(motor.rated, motor.pole_pairs))


def saturation(motor: Motor, flux: Value) -> Value:
    """The share by which the magnetising current exceeds that of a linear machine."""
    return 0.0 if motor.saturation_flux is None else (flux / motor.saturation_flux) ** motor.saturation_exponent


def nameplate(motor: Motor, user: str) -> Rated:
    if motor.rated is None:
        raise ParameterError(
            f"{user} needs the motor's rated voltage and frequency. Give Motor(..., rated=Rated(voltage, "
            "frequency)), or a [rated] table in its file."
        )
    return motor.rated


def inertia_of(motor: Motor, user: str) -> float:
    if motor.inertia is None:
        raise ParameterError(
            f"{user} needs the motor's inertia, which is not known. Give `inertia` in its file, or use "
            "motor.replace(inertia=...)."
        )
    return motor.inertia
