"""The ready-made sensorless drive."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal

from ... import blocks, estimators
from ...blocks import Block, Motor, Value
from ...blocks._base import DiagramError, ParameterError, suggest
from ...blocks._core import Parameters
from ...blocks._drive import Method
from ...diagrams import Diagram, Node, Port
from ...diagrams._wiring import Tie, ports_of, positive_time, wiring_of
from .controller import Control, controller, default_bus, mode_of
from .dc_link import DCLink, bus_of, mains_peak
from .direct_torque import DirectTorque
from .estimator_choice import Maker, estimator_for
from .field_orientation import FieldOrientation, add_wired, run_up_time
from .protection import Protection, trip_for

Source = float | Block | Diagram | Callable[[Value], Value]
_PERIOD = "controller.period"  # the one that owns a drive's clock
_CURRENT_BAND = 0.01  # of the rated peak; within it, the inverter's errors pass through zero


def step_times(motor: Motor) -> tuple[float, float, float]:
    """When a motor is magnetised, when it has settled at speed, and when it has settled under load."""
    magnetised = max(0.2, round(motor.Lr / motor.Rr, 1))
    run_up = run_up_time(motor)
    loaded = magnetised + max(0.55, round(1.5 * run_up, 1))
    return magnetised, round(loaded, 2), round(loaded + max(0.75, round(1.5 * run_up, 1)), 2)


def sensorless_drive(
    motor: Motor,
    estimator: str | Block | Diagram | Maker = "robust-ekf",
    *,
    period: float = 250e-6,
    reference: Source | None = None,
    load: Source | None = None,
    control: Control | None = None,
    plant: Motor | blocks.InductionMachine | None = None,
    resistances: tuple[Source, Source] | None = None,
    shaft: blocks.TwoMassShaft | None = None,
    passive_load: bool = False,
    inverter: Literal["average", "pwm"] = "average",
    dc_voltage: Source | None = None,
    modulation: Method = "space-vector",
    overmodulation: bool = False,
    double_update: bool = False,
    delay: int = 0,
    dead_time: float | None = None,
    device_drop: float | None = None,
    compensate_dead_time: bool = False,
    antialiasing: blocks.AntialiasingFilter | None = None,
    current_sensor: blocks.Sensor | None = None,
    voltage_sensor: blocks.Sensor | None = None,
    current_fault: blocks.Fault | None = None,
    encoder: blocks.Encoder | None = None,
    encoder_until: float | None = None,
    dc_link: DCLink | bool = False,
    mains: Source | None = None,
    enable: Source | None = None,
    protection: Protection | bool = False,
) -> Diagram:
    """A speed- or torque-controlled drive, closed through an estimator. With no options it is ideal.

    Args:
        motor: what the controller and the estimator believe.
        estimator: a name from `estimators.names()`, a block, or a class or function that takes the motor.
        period: of the controller, in s. The sensors, the estimator and the carrier follow it, also when
            "controller.period" is set later; the controller's gains then stay as they are.
        reference, load: a number, a function of time, or a block with one output. By default the motor is
            magnetised, stepped to half of rated speed, and loaded with rated torque. A load with a `speed` input
            gets the shaft's. In torque mode the reference is in N m, by default half of rated against a fan.
        control: a `FieldOrientation`, which is the default, a `DirectTorque` or a `VoltsPerHertz`.
        plant: the motor or machine that is simulated, where it differs from the belief.
        resistances: the plant's Rs and Rr during the run.
        shaft: puts the load on a second mass.
        passive_load: the load is a brake, which resists but cannot turn the shaft.
        inverter: "average" gives each carrier period's mean voltage, and "pwm" every switching edge.
        dc_voltage: a number, or a block for a bus that varies; by default the rated line voltage's peak.
        modulation, overmodulation: the `method` and the `overmodulation` of its `Modulator`.
        double_update: the carrier has two ticks to a period, not one.
        delay: ticks from sampling to the new duty ratios.
        dead_time, device_drop: the inverter's, in s and in V.
        compensate_dead_time: the controller makes up for those two, by the sign of the measured current.
        antialiasing: filters the current. The estimator's voltage gets the same lag.
        current_sensor: a `Sensor` with the current's noise, offset and resolution; by default an exact one.
        voltage_sensor: the estimator gets a measured voltage, not the commanded one.
        current_fault: corrupts the phase currents after the sensor.
        encoder: measures the speed where one is needed; without it that speed is exact.
        encoder_until: the speed loop uses the encoder until it fails at this time, and the estimate after.
        dc_link: the bus is a capacitor behind a rectifier, with a chopper, and the controller measures it.
        mains: the voltage at that rectifier, as a share of its nominal value; 0 is a failure.
        enable: the gates are open while it is 0, and the motor coasts.
        protection: the gates also open on overcurrent, and when the bus voltage is too high or too low.

    Example:
        >>> motor = db.Motor.load("motulator-2200w")
        >>> drive = studies.sensorless_drive(motor, reference=blocks.Step(0.2, 100.0), load=10.0, dead_time=2e-6)
        >>> round(drive.run(2.0)["motor.speed"].at(2.0))
        100
    """
    _require("motor", motor, Motor, "Motor.load(...)")
    _require("resistances", resistances, tuple | list, "a pair (Rs, Rr)")
    _require("shaft", shaft, blocks.TwoMassShaft, "blocks.TwoMassShaft(inertia, stiffness)")
    _require("antialiasing", antialiasing, blocks.AntialiasingFilter, "blocks.AntialiasingFilter(cutoff)")
    _require("current_sensor", current_sensor, Block, "blocks.Sensor(noise=...)")
    _require("voltage_sensor", voltage_sensor, Block, "blocks.Sensor(noise=...)")
    _require("current_fault", current_fault, blocks.Fault, "blocks.Fault(time, duration)")
    _require("encoder", encoder, Block, "blocks.Encoder(lines)")
    _require("dc_link", dc_link, DCLink | bool, "True, or studies.DCLink(capacitance)")
    _require("protection", protection, Protection | bool, "True, or studies.Protection(overcurrent)")
    link = DCLink() if dc_link is True else dc_link or None
    trips = Protection() if protection is True else protection or None
    gated = enable is not None or trips is not None
    if link and dc_voltage is not None:
        raise ParameterError("A dc_link makes its own bus voltage. Leave out dc_voltage, and set its mains_voltage.")
    if mains is not None and not link:
        raise ParameterError("The mains reach the drive through a DC link. Give dc_link=True too.")
    if isinstance(control, DirectTorque) and (dead_time or compensate_dead_time):
        raise ParameterError(
            "Dead time is modelled within a carrier's period, and direct torque control has no carrier. Give "
            "dead_time=None and compensate_dead_time=False."
        )

    d = Diagram("sensorless drive")
    period = positive_time("period", period)
    base = motor.base
    started, loaded, _ = step_times(motor)

    # The inverter and its bus.
    carrier = 1 / (period * (2 if double_update else 1))
    band = _CURRENT_BAND * base.current
    varying = isinstance(dc_voltage, Block | Diagram) or callable(dc_voltage)
    nominal: Value = default_bus(motor) if dc_voltage is None or varying else dc_voltage
    if link:
        nominal = mains_peak(motor, link)
    bus: float | Literal["input"] = "input" if varying or link else nominal
    bridge = blocks.Inverter(bus, inverter, carrier, dead_time=dead_time, device_drop=device_drop, current_band=band)
    if link or gated:
        bridge = bridge.replace(dc_current=link is not None, enable=gated)
    lost = (dead_time or 0.0) * carrier + (device_drop or 0.0) / nominal
    if voltage_sensor and not antialiasing and inverter == "pwm":
        raise ParameterError("A voltage_sensor would sample single PWM pulses. Give an antialiasing filter too.")

    # From the reference, through the controller, to the inverter.
    mode = mode_of(control)
    if reference is None:
        reference = blocks.Step(started, getattr(base, mode) / 2)
    if load is None:
        load = blocks.Step(loaded, base.torque) if mode == "speed" else blocks.FanLoad(base.torque, base.speed)
    command = _add_source(d, "reference", reference)
    firmware = controller(
        motor,
        control,
        period=period,
        modulator=blocks.Modulator(bus, modulation, overmodulation),
        delay=delay,
        antialiasing=antialiasing,
        compensation=blocks.DeadTimeCompensation(lost, band) if compensate_dead_time else None,
        trip=trip_for(motor, trips, nominal) if gated else None,
    )
    duty = add_wired(d, "controller", firmware, **{f"{mode}_reference": command}).duty
    if delay:
        duty = add_wired(d, "delay", blocks.Delay(delay, 0.5), u=duty).y
    applied = add_wired(d, "inverter", bridge, duty=duty).voltage
    if link:
        _add_link(d, motor, link, mains, period)
    elif dc_voltage is not None and varying:
        d.connect(_add_source(d, "bus", dc_voltage), "inverter.dc_voltage", "controller.dc_voltage")

    # The machine and its load.
    machine = plant if isinstance(plant, blocks.InductionMachine) else blocks.InductionMachine(plant or motor)
    options = {"variable_resistance": resistances, "brake": passive_load, "position": encoder, "emf": gated}
    machine = machine.replace(**{option: True for option, needed in options.items() if needed})
    shaft_end = add_wired(d, "motor", machine, voltage=applied)
    d.connect(shaft_end.current, "inverter.current", optional=True)
    for name, source in zip(("Rs", "Rr"), resistances or (), strict=False):
        d.connect(_add_source(d, name, source), shaft_end[name])
    _add_load(d, load, shaft, passive_load)

    # What is measured.
    sampled = _add_measurement(d, "", shaft_end.current, antialiasing, current_sensor or blocks.Sensor(), period)
    reading = sampled
    if current_fault is not None:
        reading = add_wired(d, "fault", current_fault.inherit(Block(period=period)), u=sampled).y
    seen = add_wired(d, "clarke", blocks.Clarke(), u=reading).y
    current = seen
    if current_fault and current_fault.kind == "missing":  # only an estimator can do without a sample
        current = add_wired(d, "controller_clarke", blocks.Clarke(), u=sampled).y
    d.connect(current, "controller.current")
    voltage = d["controller"].voltage
    if voltage_sensor:
        measured = _add_measurement(d, "voltage_", applied, antialiasing, voltage_sensor, period)
        voltage = add_wired(d, "voltage_clarke", blocks.Clarke(), u=measured).y

    # The estimator, which closes the loop.
    block = estimator_for(estimator, motor)
    # Unfiltered, a measured voltage is still the held one.
    timing = estimators.Estimator(period=period, input_timing="sampled" if voltage_sensor and antialiasing else None)
    d.add("estimator", timing.replace(gated=gated and not voltage_sensor))
    estimate = d.replace("estimator", block)
    d.connect(voltage, estimate.voltage)
    d.connect(seen, estimate.current)
    _close_loop(d, encoder, encoder_until, period)
    if gated:
        _add_gates(d, enable)
    _tie_to_period(d, period, bridge, lost)
    return d


def drive_with(motor: Motor, own: Mapping[str, Any], options: Mapping[str, Any]) -> Diagram:
    """A scenario's drive, with a user's options laid over the scenario's own."""
    known = list(inspect.signature(sensorless_drive).parameters)[1:]
    settings = {**own, **{name: value for name, value in options.items() if "." not in name}}
    usual = {"control": FieldOrientation(), "plant": motor, "encoder": blocks.Encoder()}
    usual |= {"dc_link": DCLink(), "protection": Protection()}
    usual |= dict.fromkeys(("current_sensor", "voltage_sensor"), blocks.Sensor())
    inner: dict[str, dict[str, Any]] = {}
    for name, value in options.items():
        head, dot, rest = name.partition(".")
        if head not in known:
            raise ParameterError(f"A drive has no option {head!r}. {suggest(head, known)}")
        if dot:
            inner.setdefault(head, {})[rest] = value
    for head, changes in inner.items():
        part = settings.get(head)
        if not part or part is True:
            part = usual.get(head)
        if not isinstance(part, Parameters):
            raise ParameterError(f"Cannot set {head}.{min(changes)}: this drive's {head} is no block. Give it whole.")
        settings[head] = part.replace(**changes)
    if mode_of(settings.get("control")) == "torque" and "reference" in own and "reference" not in options:
        raise ParameterError("This scenario's reference is a speed. In torque mode, give a reference in N m too.")
    return sensorless_drive(motor, **settings)


def watch(drive: Diagram, name: str, estimator: Block | Diagram) -> Node:
    """Add an estimator beside a drive's own, on the same signals and clock but outside the loop.

    Args:
        drive: a diagram with a block named "estimator". It is changed in place.
        name: for the new block, which starts the names of its signals.
        estimator: the block or subsystem to add.
    """
    wiring = wiring_of(drive)
    sources = {
        end.port: str(start) for end, start in (wiring.firm | wiring.optional).items() if end.block == "estimator"
    }
    if "estimator" not in drive:
        raise DiagramError(f"{drive.name!r} has no block named 'estimator' whose signals could be shared.")
    own = drive.blocks["estimator"]
    node = drive.add(
        name, estimator.inherit(own) if isinstance(estimator, Block) and isinstance(own, Block) else estimator
    )
    for port, source in sources.items():
        drive.connect(source, f"{name}.{port}", optional=True)
    wiring.tie(*(t._replace(follower=f"{name}.period") for t in wiring.ties if t.follower == "estimator.period"))
    return node


def _tie_to_period(d: Diagram, period: float, bridge: blocks.Inverter, lost_duty: float) -> None:
    """Let all that was worked out from the controller's period follow it."""
    wiring = wiring_of(d)
    for name, part in d.blocks.items():
        if name == "estimator" or (name != "controller" and part.period == period):
            wiring.tie(Tie(_PERIOD, f"{name}.period", needed=name in ("estimator", "sensor", "voltage_sensor")))
    wiring.tie(Tie(_PERIOD, "inverter.frequency", bridge.frequency * period, -1))
    if isinstance(link := d.blocks.get("bus"), Diagram) and "comparator" in link:
        wiring.tie(Tie(_PERIOD, "bus.comparator.period"))
    dead_share = (bridge.dead_time or 0.0) * bridge.frequency
    compensation = "controller.dead_time_compensation.lost_duty"
    wiring.tie(Tie(_PERIOD, compensation, dead_share * period, -1, lost_duty - dead_share))


def _require(name: str, value: object, kind: Any, example: str) -> None:
    if (value is not None or name == "motor") and not isinstance(value, kind):
        raise ParameterError(f"A drive's {name} cannot be {value!r}. Give {example}.")


def _add_source(d: Diagram, name: str, source: Source) -> Port:
    block: Block | Diagram
    if isinstance(source, Block | Diagram):
        block = source
    else:
        block = blocks.block(lambda t: source(t))() if callable(source) else blocks.Constant(source)
    outputs = list(ports_of(block)[1])
    if len(outputs) != 1:
        raise ParameterError(f"{name} must be a number or a block with one output, but has {len(outputs)}.")
    return d.add(name, block)[outputs[0]]


def _add_link(d: Diagram, motor: Motor, link: DCLink, mains: Source | None, period: float) -> None:
    supply = bus_of(motor, link, period, mains_vary=mains is not None)
    bus = add_wired(d, "bus", supply, current="inverter.dc_current")
    if mains is not None:
        d.connect(_add_source(d, "mains", mains), bus.mains)
    measured = add_wired(d, "bus_sensor", blocks.Sensor(period=period), u=bus.voltage).y
    d.connect(bus.voltage, "inverter.dc_voltage")
    d.connect(measured, "controller.dc_voltage")


def _add_gates(d: Diagram, enable: Source | None) -> None:
    """They open at the tick that sees a fault, whatever the duty ratios' delay."""
    if enable is None or isinstance(enable, bool):
        enable = 0.0 if enable is False else 1.0
    d.connect(_add_source(d, "enable", enable), "controller.enable")
    d.connect("controller.gates", "inverter.enable")
    d.connect("controller.gates", "estimator.gates", optional=True)
    d.connect("motor.emf", "inverter.emf")


def _add_load(d: Diagram, load: Source, shaft: blocks.TwoMassShaft | None, passive: bool) -> None:
    torque = _add_source(d, "load", load)
    speed = d["motor"].speed
    if passive:
        if shaft:
            raise ParameterError("A passive load acts on the motor's own shaft. Leave out shaft or passive_load.")
        d.connect(torque, "motor.brake_torque")
        torque = d.add("no_load", blocks.Constant(0.0)).y
    if shaft:
        second = add_wired(d, "shaft", shaft, load_torque=torque, speed=speed)
        torque = second.torque
        speed = second.load_speed
    d.connect(torque, "motor.load_torque")
    d.connect(speed, "load.speed", optional=True)


def _add_measurement(
    d: Diagram, prefix: str, signal: Port, antialiasing: Block | None, sensor: blocks.Sensor, period: float
) -> Port:
    if antialiasing:
        signal = add_wired(d, f"{prefix}filter", antialiasing, u=signal).y
    return add_wired(d, f"{prefix}sensor", sensor.inherit(Block(period=period)), u=signal).y


def _close_loop(d: Diagram, encoder: blocks.Encoder | None, until: float | None, period: float) -> None:
    measured = d["motor"].speed
    feedback = d["estimator"].speed
    if encoder:
        measured = add_wired(d, "encoder", encoder.inherit(Block(period=period)), angle="motor.angle").speed
    if until is not None:
        measured = add_wired(d, "encoder_fault", blocks.Fault(until, kind="dropout", period=period), u=measured).y
        feedback = add_wired(d, "change_over", blocks.ChangeOver(until, period=period), u1=measured, u2=feedback).y
    d.connect(measured, "estimator.speed", optional=True)
    for source, port in ((feedback, "speed"), (d["estimator"].flux, "flux")):
        if port in ports_of(d.blocks["controller"])[0]:
            d.connect(source, f"controller.{port}")
