"""Copies each docstring that has an example to a text file, without importing its package.

python ci/docstrings.py PACKAGE OUTPUT
"""

import ast
import sys
from pathlib import Path

package, output = map(Path, sys.argv[1:])
output.mkdir()
for path in package.rglob("*.py"):
    module = ".".join(path.relative_to(package).with_suffix("").parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            text = ast.get_docstring(node) or ""
            if ">>>" in text:
                (output / f"{module}.{getattr(node, 'name', 'module')}.txt").write_text(text + "\n")
