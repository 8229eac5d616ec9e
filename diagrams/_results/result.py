"""The signals of a run, by name."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...blocks._base import Array, DriveblocksError, PathLike, UnknownNameError, suggest
from ...blocks._core import Block
from .csv_form import column_names, table_rows, table_times
from .on_demand import BlocksOnDemand
from .signal import Signal
from .storage import TIMINGS, Contents, load_result, save_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Mapping[str, Signal]):
    """Maps "block.port" to a `Signal`. A run gives one, and each argument below is then an attribute.

    Args:
        signals: what was logged. They are the mapping's values.
        name: the diagram's.
        settings: the run's options. If the run switched faster than it logged, they also have that `carrier` in Hz, and
            list under `averaged` the signals whose samples are means, and under `aliased` those whose samples miss what
            they do in between.
        blocks: the blocks that ran, by path.
        simulated_seconds: how long the simulated time was.
        compile_seconds: the time taken by checking, tracing and compiling.
        run_seconds: the time taken by the rest of the call.
        stop_reason: which block ended the run early, or None.
        crossings: the times at which each "block.crossing" fired.

    Example:
        >>> result = studies.scenario("speed-load-step").run()
        >>> error = result["estimator.speed"] - result["motor.speed"]
        >>> error.unit
        'rad/s'
        >>> result.save("run.csv")
    """

    def __init__(
        self,
        signals: Iterable[Signal],
        *,
        name: str = "",
        settings: Mapping[str, Any] | None = None,
        blocks: Mapping[str, Block] | None = None,
        simulated_seconds: float = 0.0,
        compile_seconds: float = 0.0,
        run_seconds: float = 0.0,
        stop_reason: str | None = None,
        crossings: Mapping[str, Array] | None = None,
    ) -> None:
        self._signals = {signal.name: signal for signal in signals}
        self.name, self.settings = name, dict(settings or {})
        self._blocks = blocks if isinstance(blocks, BlocksOnDemand) else dict(blocks or {})
        if isinstance(carrier := self.settings.get("carrier"), float):
            means, aliased = (self.settings.get(key) for key in ("averaged", "aliased"))
            for signal in self._signals.values():
                signal._carrier = carrier
                signal._is_mean = isinstance(means, list) and signal.name in means
                signal._is_aliased = isinstance(aliased, list) and signal.name in aliased
        self.simulated_seconds = simulated_seconds
        self.stop_reason, self.crossings = stop_reason, dict(crossings or {})
        self.compile_seconds, self.run_seconds = compile_seconds, run_seconds

    @functools.cached_property
    def blocks(self) -> dict[str, Block]:
        """The blocks that ran, by path."""
        return dict(self._blocks)

    def __getitem__(self, name: str) -> Signal:
        if name not in self._signals:
            raise UnknownNameError(
                f"No signal {name!r} was logged. {suggest(name, self._signals)} To record one inside a subsystem, "
                "or an optional output, name it in run(..., log=[...])."
            )
        return self._signals[name]

    def __contains__(self, name: object) -> bool:
        return name in self._signals

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        return f"<Result of {self.name!r}, {self.simulated_seconds:g} s: {', '.join(self._signals)}>"

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._signals)

    def plot(self, *names: str | Signal, path: PathLike | None = None) -> "Figure":
        """Plot signals against time, one panel for each quantity.

        Args:
            *names: names, or signals such as the difference of two. Without any it plots an overview.
            path: a file to save the figure to; without one it is shown.
        """
        from .plotting import plot_signals

        signals = [name if isinstance(name, Signal) else self[name] for name in names or self]
        return plot_signals(signals, self.name, path, overview=not names)

    def save(self, path: PathLike) -> None:
        """Write the signals to a file.

        Args:
            path: ends in .csv, .mat or .npz. CSV is one table on the fastest clock. MAT and NPZ keep each signal's own
                clock and unit, and the settings.
        """
        timings = {name: getattr(self, name) for name in TIMINGS}
        save_result(
            Contents(list(self.values()), self.name, self.settings, timings, self.stop_reason, self.crossings), path
        )

    @staticmethod
    def load(path: PathLike) -> "Result":
        """Read a result back. The blocks that ran are not kept.

        Args:
            path: a file that `save` wrote.
        """
        return result_of(load_result(path))

    def to_pandas(self) -> Any:
        """A data frame with the columns of the CSV and `t` as its index. `attrs` has the units and settings."""
        try:
            import pandas
        except ImportError:
            raise DriveblocksError("to_pandas needs pandas. Install it with `pip install pandas`.") from None
        signals = list(self.values())
        rows, names = table_rows(signals, table_times(signals)), column_names(signals)[1:]
        frame = pandas.DataFrame(rows[:, 1:], pandas.Index(rows[:, 0], name="t"), names)
        units = [signal.unit for signal in signals for _ in signal.components or [""]]
        frame.attrs.update(units={"t": "s", **dict(zip(names, units, strict=True))}, settings=dict(self.settings))
        return frame


def result_of(contents: Contents) -> Result:
    timings: dict[str, Any] = dict(contents.timings)
    return Result(
        contents.signals,
        name=contents.name,
        settings=contents.settings,
        stop_reason=contents.stop_reason,
        crossings=contents.crossings,
        **timings,
    )
