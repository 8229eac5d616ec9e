"""Opening the page from a command, a script or a notebook, or writing it to a file."""

import atexit
import functools
import html
import itertools
import sys
import time
import warnings
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._models import FALLBACK_STOP, Loaded, Scripts, loaded_from_program, note_view
from ..blocks._base import FileError, PathLike, writable, write_text
from ..diagrams import Diagram
from ..diagrams._wiring import positive_time
from .page import saved_page
from .page import scripts as page_scripts
from .server import Server
from .session import Loader, Session

_FRAME_HEIGHT = 720  # pixels, in a notebook

_live_views = itertools.count()
"""Tells which of a program's pages this is, so that it is found again when the program is saved."""


class Page:
    """A live page. In a notebook it shows itself as the value of a cell."""

    def __init__(self, session: Session, port: int = 0, load: Loader | None = None, scripts: Scripts | None = None):
        self._server = Server(session, port)
        self.url = self._server.url
        session.start(load, scripts or Scripts())
        atexit.register(self.close)

    @property
    def diagram(self) -> Diagram:
        """A copy of the diagram with the changes made on the page."""
        return self._server.session.edits.diagram.copy()

    def close(self) -> None:
        """Stop serving."""
        atexit.unregister(self.close)
        self._server.close()

    def __enter__(self) -> "Page":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<live page at {self.url}>"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        style = f"width: 100%; height: {_FRAME_HEIGHT}px; border: 1px solid #d9dee5; border-radius: 6px"
        return (
            f'<iframe src="{url}" style="{style}" allow="clipboard-write" title="driveblocks"></iframe>'
            f'<a href="{url}" target="_blank" rel="noreferrer">Open in a tab of its own</a>'
        )


def check_page_path(out: PathLike | None) -> None:
    """Refuse, before any work, what would fail after it."""
    page_scripts()
    if out is not None:
        if Path(out).suffix.lower() not in (".html", ".htm"):
            raise FileError(f"Cannot write {out}: a page's name must end in .html.")
        writable(out)


def _save(session: Session, out: PathLike) -> str | None:
    """Gives the message of a run that failed, whose page is written all the same."""
    run = session.run_now()
    write_text(out, saved_page(session))
    for message in run.warnings:
        warnings.warn(message, stacklevel=4)
    return run.problem.message if run.problem else None


def _serve(page: Page, browser: bool) -> None:
    """Until Ctrl-C, which is the usual way to end and so no error."""
    with page, suppress(KeyboardInterrupt):
        print(f"The page is at {page.url}\nPress Ctrl-C to close it.", flush=True)
        if browser:
            webbrowser.open(page.url)
        while True:
            time.sleep(3600)


def show(load: Loader, *, out: PathLike | None, step: float | None, port: int, browser: bool) -> str | None:
    """What `driveblocks view` does. Gives the message of a saved run that failed."""
    check_page_path(out)
    scripts = Scripts()
    session = Session(load(scripts), step)
    if out is not None:
        return _save(session, out)
    _serve(Page(session, port, load, scripts), browser)
    return None


def view_diagram(
    diagram: Diagram, stop: float | None, *, out: PathLike | None, step: float | None, browser: bool, wait: bool | None
) -> Page | None:
    """What `Diagram.view` does. It finds this function as an entry point, since it may not import it."""
    stop = None if stop is None else positive_time("stop", stop)
    caller = sys._getframe(2).f_globals
    if note_view(diagram, stop, is_live=out is None):  # a command is executing the caller, and shows the page itself
        return None
    check_page_path(out)
    variable = next((name for name, value in caller.items() if value is diagram and name[0] != "_"), "diagram")
    model = Loaded(diagram.copy(), stop or FALLBACK_STOP, variable=variable)
    if out is not None:
        if problem := _save(Session(model, step), out):
            warnings.warn(f"{out} shows a run that failed. {problem}", stacklevel=3)
        return None
    in_notebook = "ipykernel" in sys.modules
    if wait is None:
        wait = not in_notebook and not _at_a_prompt()
    if not wait:
        page = Page(Session(model, step))
        if browser and not in_notebook:
            webbrowser.open(page.url)
        return page
    program, scripts, load = getattr(sys.modules["__main__"], "__file__", None), Scripts(), None
    if program and program.endswith(".py") and caller.get("__name__") == "__main__":
        scripts.adopt(program)
        load = functools.partial(loaded_from_program, program, next(_live_views), variable)
    _serve(Page(Session(model, step), 0, load, scripts), browser)
    return None


def _at_a_prompt() -> bool:
    shell: Any = sys.modules.get("IPython")
    return hasattr(sys, "ps1") or bool(shell and shell.get_ipython())
