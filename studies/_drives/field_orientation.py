"""Field-oriented control, wired from library blocks."""

import math
from typing import Literal, NamedTuple

from ... import blocks
from ...blocks._core import Parameters, parameter
from ...blocks._drive import Motor, circuit_of, inertia_of
from ...diagrams import Diagram, Node, Port

_AVOIDANCE_SMOOTHING = 1.6  # Hz, on the torque; slower than the speed loop, so that its transients pass
_AVOIDANCE_EASING = 3.0  # Hz, on the flux's share; so that the d current is not kicked
_CURRENT_BANDWIDTH = 200.0  # Hz, the most that is chosen by default
_DELAY_CYCLES = 0.075  # of a cycle at that bandwidth may the loop's delay last, which costs 27 degrees of phase
_OUTER_BANDWIDTH = 5.0  # Hz, the most for flux and speed; well below the estimators' own
OVERLOAD = 1.5  # the default current limit, over rated
SPEED_ZERO = 0.25  # the default zero of the speed PI, over its bandwidth
_LEAST_FLUX = 1 / 16  # of the reference; a smaller estimate gives no direction to orient on


class FieldOrientation(Parameters):
    """Settings of the field-oriented controller. Each that is left out is scaled from the motor and the period."""

    orientation: Literal["direct", "indirect"] = parameter(
        default="direct",
        doc='"direct" orients on the estimated flux and regulates its size. "indirect" integrates the speed and the '
        "commanded slip, and sets the d current without feedback.",
    )
    flux: float | None = parameter(
        default=None,
        unit="Wb",
        above=0,
        kw_only=True,
        doc="The reference of the rotor flux; by default the motor's at no load on its rated supply.",
    )
    current_bandwidth: float | None = parameter(
        default=None,
        unit="Hz",
        above=0,
        kw_only=True,
        doc="That of the two current loops; by default 200 Hz, or less where the delay calls for it.",
    )
    flux_bandwidth: float | None = parameter(
        default=None,
        unit="Hz",
        above=0,
        kw_only=True,
        doc="That of the flux loop; by default 5 Hz, or 2 / Tr if that is less.",
    )
    speed_bandwidth: float | None = parameter(
        default=None,
        unit="Hz",
        above=0,
        kw_only=True,
        doc="That of the speed loop; by default 5 Hz, or 2 over the time in which rated torque reaches rated speed "
        "if that is less.",
    )
    speed_zero: float = parameter(
        default=SPEED_ZERO,
        at_least=0,
        kw_only=True,
        doc="The speed PI's zero, as a share of its bandwidth. At 0 there is no integral action.",
    )
    speed_period: float | None = parameter(
        default=None, unit="s", above=0, kw_only=True, doc="Runs the speed loop more slowly than the current loops."
    )
    current_limit: float | None = parameter(
        default=None, unit="A", above=0, kw_only=True, doc="The largest peak current; by default 1.5 times rated."
    )
    decoupling: bool = parameter(
        default=True, kw_only=True, doc="Feed the back-EMF and the cross-coupling forward to the current loops."
    )
    delay_compensation: bool = parameter(
        default=True, kw_only=True, doc="Turn the voltage ahead by the angle that the flux covers before it is applied."
    )
    field_weakening: bool = parameter(
        default=False, kw_only=True, doc="Lower the flux at speed, to keep the voltage within the inverter's reach."
    )
    flux_perturbation: float | None = parameter(
        default=None,
        at_least=0,
        at_most=1,
        kw_only=True,
        doc="The amplitude of a sine on the flux reference, as a share of it. It lets an estimator see Rr.",
    )
    perturbation_frequency: float = parameter(
        default=10.0, unit="Hz", above=0, kw_only=True, doc="The frequency of that sine."
    )
    perturbation_time: float = parameter(default=0.0, unit="s", kw_only=True, doc="When that sine begins.")
    avoid_zero_frequency: bool = parameter(
        default=False,
        kw_only=True,
        doc="Lower the flux, by up to 28%, where the stator frequency would be near zero under load.",
    )
    mode: Literal["speed", "torque"] = parameter(
        default="speed", kw_only=True, doc='What the reference is. "torque" leaves out the speed loop.'
    )


class Permits(NamedTuple):
    """Signals that are 1 while a controller may drive any current, and while it may also give torque; else 0."""

    current: Port
    torque: Port


class Lag(NamedTuple):
    """From measuring a current to applying a voltage: whole ticks, and the filter's time."""

    ticks: int
    time: float


def run_up_time(motor: Motor) -> float:
    """How long rated torque takes to reach rated speed."""
    return inertia_of(motor, "A speed-controlled drive") * motor.base.speed / motor.base.torque


def speed_bandwidth(motor: Motor) -> float:
    """The default, in Hz."""
    return min(_OUTER_BANDWIDTH, 2 / run_up_time(motor))


def add_field_orientation(
    d: Diagram, motor: Motor, settings: FieldOrientation, period: float, lag: Lag, limit: Port, permits: Permits | None
) -> Port:
    """Add the four loops to a controller that has the input ports below; gives the voltage command."""
    wiring = _Wiring(d, motor, settings, limit, permits)
    wiring.frame()
    wiring.flux_loop()
    wiring.torque_current()
    loop_delay = (max(lag.ticks, 1) + 0.5) * period + lag.time
    wiring.current_loops(settings.current_bandwidth or min(_CURRENT_BANDWIDTH, _DELAY_CYCLES / loop_delay))
    command = wiring.add("inverse_park", blocks.InversePark("axis"), u="voltage.y", axis="orientation.axis")
    if settings.field_weakening:
        d.connect("voltage.y", "field_weakening.voltage")
    if settings.delay_compensation:
        advance = blocks.DelayCompensation(lag.ticks + 0.5, lag.time)
        command = wiring.add("delay_compensation", advance, u=command, electrical_speed="orientation.electrical_speed")
    return command


def add_wired(d: Diagram, name: str, block: blocks.Block | Diagram, /, **sources: Port | str) -> Node:
    """Add a block and connect its inputs."""
    node = d.add(name, block)
    for port, source in sources.items():
        d.connect(source, node[port])
    return node


class _Wiring:
    def __init__(
        self, d: Diagram, motor: Motor, settings: FieldOrientation, limit: Port, permits: Permits | None
    ) -> None:
        self.d = d
        self.motor = motor
        self.settings = settings
        self.permits = permits
        self.voltage_limit = self.gated("gated_voltage_limit", limit)
        self.c = circuit_of(motor)
        self.flux = settings.flux or motor.base.flux
        self.current_limit = settings.current_limit or OVERLOAD * motor.base.current
        self.direct = settings.orientation == "direct"

    def add(self, name: str, block: blocks.Block, /, **sources: Port | str) -> Port:
        return add_wired(self.d, name, block, **sources).y

    def gated(self, name: str, signal: Port) -> Port:
        """Zero while the gates are open. A loop whose limit is gated lets its integral die away, not wind up."""
        return self.add(name, blocks.Product(), u1=signal, u2=self.permits.current) if self.permits else signal

    def frame(self) -> None:
        least = _LEAST_FLUX * self.flux
        if self.direct:
            block = blocks.DirectOrientation(self.motor, least)
            add_wired(self.d, "orientation", block, flux="flux", current="current", speed="speed")
        else:
            add_wired(self.d, "orientation", blocks.IndirectOrientation(self.motor, least), speed="speed")
        self.add("park", blocks.Park("axis"), u="current", axis="orientation.axis")

    def flux_loop(self) -> None:
        s = self.settings
        c = self.c
        source: blocks.Block = blocks.Constant(self.flux)
        if s.flux_perturbation is not None:
            size = s.flux_perturbation * self.flux
            source = blocks.Sine(size, s.perturbation_frequency, offset=self.flux, time=s.perturbation_time)
        reference = self.add("flux_reference", source)
        if s.avoid_zero_frequency:
            reference = self.add("avoiding_flux", blocks.Product(), u1=reference, u2=self.avoidance())
        if s.field_weakening:
            weakening = blocks.FieldWeakening(self.motor)
            reference = self.add("field_weakening", weakening, u=reference, speed="speed", limit=self.voltage_limit)
        if not self.direct:
            self.d_current = self.add(
                "magnetising", blocks.Gain(1 / c.Lm, "current"), u=self.gated("gated_flux", reference)
            )
            return
        rate = 2 * math.pi * (s.flux_bandwidth or min(_OUTER_BANDWIDTH, 2 * c.rotor_rate))
        error = self.add("flux_error", blocks.Sum("+-"), u1=reference, u2="orientation.magnitude")
        pi = blocks.PI(kp=rate / (c.rotor_rate * c.Lm), ki=rate / c.Lm, limit=self.current_limit)
        if self.permits:
            limit = self.add("gated_current_limit", blocks.Gain(self.current_limit, "current"), u=self.permits.current)
            self.d_current = self.add("flux_pi", pi.replace(limit="input"), u=error, limit=limit)
        else:
            self.d_current = self.add("flux_pi", pi, u=error)

    def avoidance(self) -> Port:
        """The share of the flux that keeps the stator frequency from zero."""
        current = self.add("torque_current", blocks.Select(1), u="park.y")
        product = self.add("flux_times_current", blocks.Product(), u1="orientation.magnitude", u2=current)
        torque = self.add("torque_estimate", blocks.Gain(self.c.torque_constant, "torque"), u=product)
        share = self.add(
            "avoidance",
            blocks.ZeroFrequencyAvoidance(self.motor, self.flux, self.current_limit),
            torque=self.add("mean_torque", blocks.LowPass(_AVOIDANCE_SMOOTHING), u=torque),
            # Under a speed loop, the speed itself dips when the flux does, which would toggle the flux.
            speed="speed_reference" if self.settings.mode == "speed" else "speed",
        )
        return self.add("flux_share", blocks.LowPass(_AVOIDANCE_EASING, 1.0), u=share)

    def torque_current(self) -> None:
        limiter = blocks.TorqueCurrentLimit(self.motor, self.current_limit)
        limit = self.add("current_limit", limiter, u=self.d_current, flux="orientation.magnitude")
        if self.permits:
            limit = self.add("permitted_current", blocks.Product(), u1=limit, u2=self.permits.torque)
        if self.settings.mode == "speed":
            self.q_current = self.speed_loop(limit)
        else:
            block = blocks.TorqueCurrent(self.motor)
            self.q_current = self.add(
                "q_current", block, u="torque_reference", flux="orientation.magnitude", limit=limit
            )
        if not self.direct:
            both = self.add("current_reference", blocks.Mux(2, "dq"), u1=self.d_current, u2=self.q_current)
            self.d.connect(both, "orientation.current_reference")

    def speed_loop(self, limit: Port) -> Port:
        s = self.settings
        rate = 2 * math.pi * (s.speed_bandwidth or speed_bandwidth(self.motor))
        kp = rate * inertia_of(self.motor, "A speed loop") / (self.c.torque_constant * self.flux)
        error = self.add("speed_error", blocks.Sum("+-"), u1="speed_reference", u2="speed")
        pi = blocks.PI(kp, ki=kp * rate * s.speed_zero, limit="input", anti_windup="freeze", period=s.speed_period)
        return self.add("speed_pi", pi, u=error, limit=limit)

    def current_loops(self, bandwidth: float) -> None:
        rate = 2 * math.pi * bandwidth
        decoupled = self.settings.decoupling
        if decoupled:
            flux = self.gated("gated_magnitude", self.d["orientation"].magnitude)
            frame: dict[str, Port | str] = {"flux": flux, "electrical_speed": "orientation.electrical_speed"}
            add_wired(self.d, "decoupling", blocks.Decoupling(self.motor), current="park.y", speed="speed", **frame)
        pi = blocks.PI(kp=rate * self.c.leakage, ki=rate * self.c.resistance, limit="input", feedforward=decoupled)
        for index, (axis, reference) in enumerate((("d", self.d_current), ("q", self.q_current))):
            measured = self.add(f"i_{axis}", blocks.Select(index), u="park.y")
            error = self.add(f"{axis}_error", blocks.Sum("+-"), u1=reference, u2=measured)
            if axis == "d":  # it goes first, but leaves the q axis enough to hold off the back-EMF
                limit = self.add("d_share", blocks.Gain(math.sqrt(0.5), "voltage"), u=self.voltage_limit)
            else:
                limit = self.add("voltage_headroom", blocks.Headroom(), u="d_pi.y", limit=self.voltage_limit)
            ahead = {"feedforward": f"decoupling.{axis}"} if decoupled else {}
            self.add(f"{axis}_pi", pi, u=error, limit=limit, **ahead)
        self.add("voltage", blocks.Mux(2, "dq"), u1="d_pi.y", u2="q_pi.y")
