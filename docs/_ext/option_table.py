"""The directive ``option-table``: which method takes which option, read from the signatures."""

import dataclasses
import inspect

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import xmgk
from xmgk.inputs.options import Options


def setup(app: Sphinx) -> None:
    app.add_directive("option-table", OptionTable)


class OptionTable(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        options = [field.name for field in dataclasses.fields(Options)]
        functions = {name: getattr(xmgk, name) for name in xmgk.__all__}
        taken = {
            name: inspect.signature(function).parameters.keys() & options
            for name, function in functions.items()
            if inspect.isfunction(function)
        }
        # Those that measure distances, with the most options first.
        methods = [name for name in taken if "geometry" in taken[name]]
        methods.sort(key=lambda name: (-len(taken[name]), name != "krige", name != "gp"))
        rows = [["Option", *(f"{{func}}`~xmgk.{name}`" for name in methods)]]
        rows.append(["---", *[":-:"] * len(methods)])
        for option in options:
            rows.append([f"`{option}`", *("✓" * (option in taken[name]) for name in methods)])
        table = self.parse_text_to_nodes("\n".join(f"| {' | '.join(row)} |" for row in rows))
        return [nodes.container("", *table, classes=["option-table"])]
