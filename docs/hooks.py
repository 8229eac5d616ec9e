"""What MkDocs does beyond its theme, so that the manual needs no network and works from a plain folder."""

import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_WORKER = "assets/iframe-worker.js"  # the theme fetches a script of this name from the web unless it is given one


def on_config(config):
    config.extra["polyfills"] = [_WORKER]


on_config.mkdocs_priority = 100  # ahead of the theme's `offline` plugin


def on_page_content(content, **_):
    """Typeset each $equation$ as MathML, which browsers draw by themselves."""

    def typeset(found):
        return convert(html.unescape(found[2]), display="inline" if found[1] == "span" else "block")

    return _EQUATION.sub(typeset, content)


def on_post_build(config):
    """A page opened from disk may not start the search's worker from a file, but it may from a text that it holds."""
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    script = f"""if (location.protocol === "file:") {{
  const source = URL.createObjectURL(new Blob([{json.dumps(worker.read_text("utf-8"))}]));
  window.Worker = class extends Worker {{ constructor() {{ super(source); }} }};
}}
"""
    (site / _WORKER).write_text(script, "utf-8")
