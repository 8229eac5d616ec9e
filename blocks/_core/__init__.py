"""Parameters, ports and `Block`."""

from .block import EVENT_METHODS, Block, can_sample, has, interface, signature
from .events import Events, next_event
from .packing import Key, pack, pack_like, with_numbers
from .parameters import Parameters, Rules, cache_of, clone, given, is_ours, kinds_of, parameter, positive, rules_of
from .ports import (
    COMPONENTS,
    QUANTITIES,
    Crossing,
    Declaration,
    Delayed,
    Frame,
    Input,
    Noise,
    Output,
    Quantity,
    Socket,
    State,
    Stream,
)

__all__ = [
    "COMPONENTS",
    "EVENT_METHODS",
    "QUANTITIES",
    "Block",
    "Crossing",
    "Declaration",
    "Delayed",
    "Events",
    "Frame",
    "Input",
    "Key",
    "Noise",
    "Output",
    "Parameters",
    "Quantity",
    "Rules",
    "Socket",
    "State",
    "Stream",
    "cache_of",
    "can_sample",
    "clone",
    "given",
    "has",
    "interface",
    "is_ours",
    "kinds_of",
    "next_event",
    "pack",
    "pack_like",
    "parameter",
    "positive",
    "rules_of",
    "signature",
    "with_numbers",
]
