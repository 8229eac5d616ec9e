"""The HTML of the page. All that it needs is inside it, and it may load nothing else."""

import base64
import functools
import gzip
import hashlib
import importlib.util
import json
import math
from pathlib import Path
from string import Template
from typing import Any

from ..blocks._base import DriveblocksError, for_json
from ..diagrams import Diagram
from .controls import describe_block, parts_of
from .samples import packed, thinned, value_count
from .session import Session

_ASSETS = Path(__file__).with_name("assets")
_OWN_SCRIPTS = ("dom.js", "backend.js", "series.js", "panel.js", "plots.js", "drawing.js", "inspector.js", "main.js")
_BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")
_MOST_VALUES = 1_500_000  # in a saved page; about 12 MB, which mail still takes
_FEWEST_THINNED = 2000  # samples; a shorter signal stays whole


@functools.cache
def scripts() -> tuple[str, ...]:
    """BokehJS, from the files of the installed package, whose Python is never imported; then our own."""
    found = importlib.util.find_spec("bokeh")
    folder = Path(found.origin).parent / "server/static/js" if found and found.origin else None
    if folder is None or not all((folder / name).is_file() for name in _BOKEH_SCRIPTS):
        raise DriveblocksError('The page needs Bokeh. Install it with `pip install "driveblocks[view]"`.')
    own = "\n".join((_ASSETS / name).read_text("utf-8") for name in _OWN_SCRIPTS)
    texts = [*((folder / name).read_text("utf-8") for name in _BOKEH_SCRIPTS), f'"use strict";\n{own}']
    return tuple(text.replace("</script", "<\\/script") for text in texts)


def _html(saved: dict[str, Any] | None) -> str:
    digests = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in scripts())
    policy = [
        "default-src 'none'",
        "script-src " + " ".join(f"'sha256-{digest}'" for digest in digests),
        "style-src 'unsafe-inline'",
        "img-src data:",
        "base-uri 'none'",
        "form-action 'none'",
        *(["connect-src 'self'"] if saved is None else []),
    ]
    return Template((_ASSETS / "page.html").read_text("utf-8")).substitute(
        policy="; ".join(policy),
        style=(_ASSETS / "page.css").read_text("utf-8"),
        saved=json.dumps(for_json(saved)).replace("<", "\\u003c"),  # so that no name can end the element
        scripts="\n".join(f"<script>{text}</script>" for text in scripts()),
    )


def live_page() -> str:
    """It holds nothing of the model, and asks the server for all."""
    return _html(None)


def saved_page(session: Session, panels: list[Any] | None = None) -> str:
    """The page with every level, block and recorded signal in it. `panels` are the names in each of its plots."""
    state, edits, runs = session.state(), session.edits, session.runs()
    if not state["fresh"]:
        raise DriveblocksError("The run is not over yet. Save the page when it is.")
    records = {record.number: record for run in runs for record in (run.record, run.detail) if record}
    excess = sum(value_count(record.signals.values()) for record in records.values()) / _MOST_VALUES
    width = math.ceil(8 * excess) if excess > 1 else 0  # a thinned signal has its own times, and two rows an element
    samples = {}
    for number, record in records.items():
        signals = {
            name: thinned(signal, width) if width and len(signal) > max(_FEWEST_THINNED, 100 * width) else signal
            for name, signal in record.signals.items()
        }
        samples[number] = base64.b64encode(gzip.compress(b"".join(packed(signals)), 3, mtime=0)).decode()
    parts = dict(parts_of(edits.diagram))
    levels = ["", *(path for path, part in parts.items() if isinstance(part, Diagram))]
    return _html(
        {
            "state": state | {"source": Path(state["source"]).name, "progress": None},
            "panels": panels,
            "thinned": width,
            "python": edits.as_python(),
            "levels": [session.drawings.level(edits.diagram, path) for path in levels],
            "blocks": [describe_block(edits, path) for path in parts],
            "samples": samples,
        }
    )
