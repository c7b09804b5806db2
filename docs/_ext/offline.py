"""Formulas and links to xarray's reference, for which Sphinx's own extensions need a network."""

import operator

import xarray
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.writers.html5 import HTML5Translator


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_inline, None), (_write_block, None))
    app.connect("missing-reference", _link_to_xarray)


def _write_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def _link_to_xarray(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.reference | None:
    """xarray's reference has a page for each public name, so no inventory is needed."""
    name = node["reftarget"]
    if not name.startswith("xarray."):
        return None
    operator.attrgetter(name.removeprefix("xarray."))(xarray)  # a wrong name stops the build
    address = f"https://docs.xarray.dev/en/stable/generated/{name}.html"
    return nodes.reference("", "", text, internal=False, refuri=address)
