"""The ways a run ends early. Each keeps the part already run."""

from typing import Any

from ...blocks._base import DriveblocksError
from .result import Result


class SimulationError(DriveblocksError, RuntimeError):
    """A run diverged or a block failed. `result` holds the run up to then."""

    def __init__(self, message: str, result: Result, block: str, signal: str, time: float) -> None:
        super().__init__(f"{message} The part already run is in this error's `result`.")
        self.reason, self.result, self.block, self.signal, self.time = message, result, block, signal, time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reason, self.result, self.block, self.signal, self.time)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` holds the run up to then."""

    def __init__(self, result: Result) -> None:
        super().__init__(
            f"Stopped at t = {result.simulated_seconds:.6g} s. The part already run is in this exception's "
            "`result`; at a prompt, that is sys.last_value.result."
        )
        self.result = result
