"""`Block`, typed ports, `Motor` and the block library."""

from ._base.values import Value
from ._core.block import Block
from ._core.events import Events
from ._core.function import block
from ._core.parameters import parameter
from ._core.ports import Crossing, Input, Noise, Output, Quantity, State
from ._drive.avoidance import ZeroFrequencyAvoidance
from ._drive.catalogue import NameplateFit
from ._drive.control import (
    Decoupling,
    DelayCompensation,
    DirectOrientation,
    FieldWeakening,
    Headroom,
    IndirectOrientation,
    TorqueCurrentLimit,
)
from ._drive.dc_link import BrakingChopper, BusCapacitor, DiodeRectifier
from ._drive.direct_torque import DirectTorqueLimits, StatorFlux, SwitchingTable, TorqueCurrent
from ._drive.filters import AntialiasingFilter, MatchedFilter
from ._drive.loads import FanLoad, TwoMassShaft
from ._drive.machine import ElectricalMachine, InductionMachine
from ._drive.modulation import DeadTimeCompensation, Modulator
from ._drive.motor import Motor
from ._drive.protection import Trip
from ._drive.ratings import Rated
from ._drive.sensors import ChangeOver, Encoder, Fault, Sensor
from ._drive.supply import Inverter, ThreePhaseSource
from ._drive.transforms import Clarke, InverseClarke, InversePark, Park
from ._drive.volts_per_hertz import VoltsPerHertz
from ._generic.arithmetic import Abs, DeadZone, Gain, Lookup, Magnitude, Product, Saturation, Sum
from ._generic.chirp import Chirp
from ._generic.discrete import Delay, ZeroOrderHold
from ._generic.hybrid import Relay, Stop, TransportDelay
from ._generic.integrator import Integrator
from ._generic.linear import LowPass, StateSpace, TransferFunction
from ._generic.logic import Compare, Logic
from ._generic.loop import LoopSolver
from ._generic.pi import PI, PID
from ._generic.routing import Mux, Select, Switch
from ._generic.shaping import Lookup2D, Quantizer, RateLimiter
from ._generic.sources import Constant, Profile, Pulse, Ramp, Sine, Step, Time, WhiteNoise

__all__ = [
    "PI",
    "PID",
    "Abs",
    "AntialiasingFilter",
    "Block",
    "BrakingChopper",
    "BusCapacitor",
    "ChangeOver",
    "Chirp",
    "Clarke",
    "Compare",
    "Constant",
    "Crossing",
    "DeadTimeCompensation",
    "DeadZone",
    "Decoupling",
    "Delay",
    "DelayCompensation",
    "DiodeRectifier",
    "DirectOrientation",
    "DirectTorqueLimits",
    "ElectricalMachine",
    "Encoder",
    "Events",
    "FanLoad",
    "Fault",
    "FieldWeakening",
    "Gain",
    "Headroom",
    "IndirectOrientation",
    "InductionMachine",
    "Input",
    "Integrator",
    "InverseClarke",
    "InversePark",
    "Inverter",
    "Logic",
    "Lookup",
    "Lookup2D",
    "LoopSolver",
    "LowPass",
    "Magnitude",
    "MatchedFilter",
    "Modulator",
    "Motor",
    "Mux",
    "NameplateFit",
    "Noise",
    "Output",
    "Park",
    "Product",
    "Profile",
    "Pulse",
    "Quantity",
    "Quantizer",
    "Ramp",
    "RateLimiter",
    "Rated",
    "Relay",
    "Saturation",
    "Select",
    "Sensor",
    "Sine",
    "State",
    "StateSpace",
    "StatorFlux",
    "Step",
    "Stop",
    "Sum",
    "Switch",
    "SwitchingTable",
    "ThreePhaseSource",
    "Time",
    "TorqueCurrent",
    "TorqueCurrentLimit",
    "TransferFunction",
    "TransportDelay",
    "Trip",
    "TwoMassShaft",
    "Value",
    "VoltsPerHertz",
    "WhiteNoise",
    "ZeroFrequencyAvoidance",
    "ZeroOrderHold",
    "block",
    "parameter",
]
