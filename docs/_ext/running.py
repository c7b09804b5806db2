"""Runs the code of a page. The manual's build and its tests both do so through this module."""

import ast
import contextlib
import io
import warnings
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr

import xmgk

#: A block that holds this comment must give an XmgkWarning. In any other, that is an error.
WARNS = "# warns"


@dataclass(frozen=True)
class Output:
    text: str
    pictures: list[bytes]


def run(code: str, scope: dict[str, Any], label: str) -> Output:
    """Run one block in `scope`, and return what it printed, warned of and drew."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always" if WARNS in code else "error", xmgk.XmgkWarning)
        # One statement at a time, since the next may give a lazy result's name to another.
        for statement in ast.parse(code).body:
            before = dict(scope)
            exec(compile(ast.Module([statement], []), label, "exec"), scope)
            for name, value in scope.items():
                if value is not before.get(name):
                    _check_values(name, value)
    messages = [str(each.message) for each in caught if each.category is xmgk.XmgkWarning]
    if WARNS in code and not messages:
        raise AssertionError(f"A block of {label} says that it warns, but it does not.")
    warned = "".join(f"XmgkWarning: {message}\n" for message in dict.fromkeys(messages))
    return Output(warned + printed.getvalue(), _take_pictures())


def _check_values(name: str, value: object) -> None:
    """A lazy result that no page prints could otherwise be broken, or all NaN, unseen."""
    if isinstance(value, xr.DataArray):
        value = xr.Dataset({"value": value.variable})
    if isinstance(value, xr.Dataset) and not all(
        array.notnull().any() for array in value.compute().data_vars.values()
    ):
        raise AssertionError(f"{name} has a variable with no values.")


def _take_pictures() -> list[bytes]:
    pictures = []
    for number in plt.get_fignums():
        file = io.BytesIO()
        plt.figure(number).savefig(file, format="png", dpi=150, bbox_inches="tight")
        pictures.append(file.getvalue())
    plt.close("all")
    return pictures
