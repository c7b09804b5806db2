"""Every public function spells out its options, and all spell them as `Options` does."""

import dataclasses
import inspect

import pytest
import xarray as xr

import xmgk
from xmgk.inputs.options import Options

FUNCTIONS = [name for name in xmgk.__all__ if inspect.isfunction(getattr(xmgk, name))]
FIELDS = {field.name: field for field in dataclasses.fields(Options)}
OUTPUTS = {"quantiles", "thresholds"}

#: The options that each method has no use for.
LACKING = {
    "krige": set(),
    "gp": set(),
    "cross_validate": set(),
    "screen": OUTPUTS | {"borrow", "bounds", "filter_nugget", "mask", "outliers", "secondary"},
    "fit": OUTPUTS | {"bounds", "filter_nugget", "mask"},
    "coefficients": OUTPUTS
    | {"borrow", "bounds", "filter_nugget", "mask", "neighborhood", "secondary"},
    "simulate": OUTPUTS,
    "block_average": OUTPUTS,
    "level_crossing": OUTPUTS,
    "weights": OUTPUTS | {"borrow", "bounds", "secondary"},
    "indicator_krige": {"bounds", "filter_nugget", "mean", "quantiles", "secondary"},
}
#: Where a type or a default differs on purpose.
DIFFERENT = {
    ("gp", "transform"),
    ("coefficients", "transform"),
    ("weights", "transform"),
    ("simulate", "neighborhood"),
    ("indicator_krige", "thresholds"),
    ("random_field", "covariance"),
    ("error_prior", "error_variance"),
    ("plot", "covariance"),
}


def parameters(function):
    return inspect.signature(function).parameters


@pytest.mark.parametrize("name", FUNCTIONS)
def test_options_have_the_types_and_defaults_of_the_one_value(name):
    function = getattr(xmgk, name)
    for key, parameter in parameters(function).items():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        assert parameter.annotation is not parameter.empty
        assert key in inspect.getdoc(function)
        if key in FIELDS and (name, key) not in DIFFERENT:
            assert parameter.annotation == FIELDS[key].type
            assert parameter.default == FIELDS[key].default


@pytest.mark.parametrize("name", LACKING)
def test_a_kriging_method_takes_every_option_that_it_has_a_use_for(name):
    assert FIELDS.keys() - parameters(getattr(xmgk, name)).keys() == LACKING[name]


@pytest.mark.parametrize(("holder", "given"), [(xr.Dataset(), 1), (xr.DataArray(0), 2)])
def test_the_accessor_shows_the_same_options(holder, given):
    names = [name for name in dir(holder.mgk) if not name.startswith("_")]
    assert "krige" in names
    for name in names:
        expected = list(parameters(getattr(xmgk, name)).values())[given:]
        assert list(parameters(getattr(holder.mgk, name)).values()) == expected
