"""From what a user names as an estimator to a block for one motor."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from ... import estimators
from ...blocks import Block, Motor
from ...blocks._base import DriveblocksError, ParameterError
from ...blocks._core import Parameters, given
from ...diagrams import Diagram

Maker: TypeAlias = Callable[[Motor], Block | Diagram]
"""An estimator's class, or a function of the motor."""

_MOST_DETUNING = 4.0  # a belief may be off on purpose, but a circuit further off than this is another motor's


def is_maker(choice: object) -> bool:
    return callable(choice) and not isinstance(choice, Block | Diagram)


def estimator_for(choice: str | Block | Diagram | Maker, motor: Motor) -> Block | Diagram:
    """A name, a class or a function is built for this motor. A block is taken as it is."""
    if isinstance(choice, str):
        return estimators.create(choice, motor)
    if isinstance(choice, Block | Diagram):
        return choice
    if not callable(choice):
        raise ParameterError(f"An estimator is a name, a block, a class or a function of the motor, not {choice!r}.")
    name = getattr(choice, "__name__", "the function")
    try:
        built = _call(choice, motor)
    except (DriveblocksError, TypeError) as error:
        raise ParameterError(
            f"Cannot build an estimator by calling {name} with the motor: {str(error).rstrip('.')}. Give a "
            "function of the motor alone, as in lambda motor: MyEstimator(motor, gain=2.0)."
        ) from error
    if not isinstance(built, Block | Diagram):
        raise ParameterError(f"{name} must return an estimator's block or Diagram, not {built!r}.")
    return built


def _call(maker: Any, motor: Motor) -> object:
    """A block's class gets the motor by name where it has that parameter, and nothing where it needs nothing."""
    if isinstance(maker, type):
        known = inspect.signature(maker).parameters
        if "motor" in known:
            return maker(motor=motor)
        if all(each.default is not each.empty for each in known.values()):
            return maker()
    return maker(motor)


def motors_in(part: object) -> Iterator[Motor]:
    """Every motor among the parameters of a block or of a diagram's blocks, under whatever name."""
    if isinstance(part, Motor):
        yield part
    elif isinstance(part, Diagram):
        yield from motors_in(tuple(part.blocks.values()))
    elif isinstance(part, Parameters):
        yield from motors_in(tuple(given(part).values()))
    elif isinstance(part, tuple):
        for item in part:
            yield from motors_in(item)


def is_belief_about(belief: Motor, motor: Motor) -> bool:
    """Whether one motor could be a detuned model of the other."""
    if belief.pole_pairs != motor.pole_pairs:
        return False
    circuit = [(getattr(belief, name), getattr(motor, name)) for name in ("Rs", "Rr", "Ls", "Lr", "Lm")]
    if all(believed == true for believed, true in circuit):
        return True
    if belief.rated and motor.rated and belief.rated != motor.rated:
        return False
    if belief.name and belief.name == motor.name:
        return True
    return all(1 / _MOST_DETUNING < believed / true < _MOST_DETUNING for believed, true in circuit)
