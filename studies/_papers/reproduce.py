"""Running the papers' experiments."""

import importlib
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ...blocks._base import FileError, ParameterError, PathLike, suggest
from ...diagrams import Result
from .claims import Reproduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODULES = {"alonge": "alonge", "yin": "yin", "verghese": "verghese", "rotor-resistance": "resistance"}


def reproduce(
    paper: str | None = None, out: PathLike | None = None, *, progress: bool = False
) -> dict[str, Reproduction]:
    """Run a paper's experiments, and judge its claims.

    Args:
        paper: "alonge", "yin", "verghese" or "rotor-resistance"; by default all four.
        out: a folder for the figures, results.json and report.html. It is made if need be.
        progress: show a bar.
    """
    if paper is not None and paper not in _MODULES:
        raise ParameterError(f"There is no paper {paper!r}. {suggest(paper, _MODULES)}")
    folder = None if out is None else _usable(out)

    from tqdm import tqdm

    from .report import write_report
    from .worksheet import Worksheet

    found = {}
    with tqdm([paper] if paper else list(_MODULES), disable=not progress, leave=False, unit="paper") as bar:
        for name in bar:
            bar.set_description(name)
            module = importlib.import_module(f".{_MODULES[name]}", __package__)
            sheet = Worksheet(name, module.CITATION, folder)
            module.experiments(sheet)
            found[name] = sheet.found
    if folder:
        write_report(found, folder)
    return found


def _usable(out: PathLike) -> Path:
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FileError(f"Cannot write into {out}: {error.strerror}. Name a folder that you may write to.") from None
    for name in ("results.json", "report.html"):
        if (folder / name).is_dir():
            raise FileError(f"Cannot write {folder / name}: it is a folder. Move it, or write elsewhere.")
    return folder


def plot_observability(result: Result, path: PathLike | None = None, *, estimator: str = "estimator") -> "Figure":
    """A run's path over the unobservable line of the torque-speed plane, and its speed with the unobservable times.

    Args:
        result: a run of a drive.
        path: a file to save the figure to; without one it is shown.
        estimator: the estimator's name in the diagram.
    """
    from ...diagrams._figures import add_legend, finish, new_figure
    from .plane import draw_plane, draw_unobservable

    figure, (plane, history) = new_figure(2, title=result.name, sharex=False, height=2.6, shown=path is None)
    draw_plane(plane, result, estimator)
    draw_unobservable(history, result, estimator)
    add_legend(plane)
    add_legend(history)
    return finish(figure, path)
