"""Puts what a page's code prints and draws below that code.

The ``python`` blocks of a page run in order, in one scope and in an empty folder. A ``py`` block is
a sketch, and does not run. The directive ``drawing`` shows what a script draws, without its code.
"""

import contextlib
import hashlib
import re
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import running


def setup(app: Sphinx) -> None:
    matplotlib.use("agg")
    app.add_config_value("pages_to_run", ".*", "env")  # a regular expression
    app.add_directive("drawing", Drawing)
    app.connect("doctree-read", run_page, priority=100)  # before Sphinx collects the images


class Drawing(SphinxDirective):
    """Its argument is the script's path, and its content says in words what is drawn."""

    required_arguments = 1
    has_content = True

    def run(self) -> list[nodes.Node]:
        _, script = self.env.relfn2path(self.arguments[0])
        self.env.note_dependency(script)
        code = Path(script).read_text(encoding="utf-8")
        alt = " ".join(self.content)
        return [nodes.literal_block(code, code, language="python", alt=alt)]


def run_page(app: Sphinx, doctree: nodes.document) -> None:
    page = app.env.docname
    if not re.fullmatch(app.config.pages_to_run, page):
        return
    scope: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in list(doctree.findall(nodes.literal_block)):
            if block.get("language") != "python":
                continue
            try:
                output = running.run(block.astext(), scope, page)
            except Exception as error:  # so that one build names every page that fails
                logging.getLogger(__name__).error("%r", error, location=block)
                return
            shown: list[nodes.Node] = [] if "alt" in block else [block.deepcopy()]
            if text := output.text.rstrip():
                shown.append(nodes.literal_block(text, text, language="text", classes=["output"]))
            alt = block.get("alt", "What the code above draws")
            for picture in output.pictures:
                # Sphinx links a scaled picture to its full size.
                image = nodes.image(uri=_saved(app, picture), alt=alt, scale=55, classes=["output"])
                shown.append(image)
            block.parent.replace(block, shown)


def _saved(app: Sphinx, picture: bytes) -> str:
    name = f"generated/{hashlib.sha256(picture).hexdigest()[:16]}.png"
    path = app.srcdir / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(picture)
    return f"/{name}"
