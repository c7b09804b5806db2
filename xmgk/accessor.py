"""``.mgk`` on Datasets and DataArrays. It holds no state, and only delegates."""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xmgk.methods.block_average import block_average
from xmgk.methods.coefficients import coefficients
from xmgk.methods.cross_validate import cross_validate
from xmgk.methods.decluster import decluster
from xmgk.methods.fit import fit
from xmgk.methods.indicator_krige import indicator_krige
from xmgk.methods.interp_linear import interp_linear
from xmgk.methods.krige import gp, krige
from xmgk.methods.level_crossing import level_crossing
from xmgk.methods.normal_score import back_transform, normal_score
from xmgk.methods.plot import plot
from xmgk.methods.predict import correlation, predict
from xmgk.methods.questions import covariance, prob_above, prob_below, quantile
from xmgk.methods.score import calibration, score
from xmgk.methods.screen import screen
from xmgk.methods.simulate import simulate
from xmgk.methods.variogram import bigaussianity, variogram
from xmgk.methods.weights import weights

P = ParamSpec("P")
Result = TypeVar("Result")


def _on_dataset(
    function: Callable[Concatenate[xr.Dataset, P], Result],
) -> Callable[Concatenate["DatasetAccessor", P], Result]:
    """A method with the function's own options, so that help and editors show them."""

    @functools.wraps(function)
    def method(self: "DatasetAccessor", /, *args: P.args, **kwargs: P.kwargs) -> Result:
        return function(self._dataset, *args, **kwargs)

    return method


def _on_array(
    function: Callable[Concatenate[xr.Dataset, Hashable, P], Result],
) -> Callable[Concatenate["DataArrayAccessor", P], Result]:
    @functools.wraps(function)
    def method(self: "DataArrayAccessor", /, *args: P.args, **kwargs: P.kwargs) -> Result:
        array = self._array
        if args and isinstance(args[0], str) and args[0] == array.name:
            raise TypeError(f"A DataArray is its own variable. Leave out {args[0]!r}.")
        name = "value" if array.name is None or array.name in array.coords else array.name
        return function(array.to_dataset(name=name), name, *args, **kwargs)

    signature = inspect.signature(function)
    shown: Any = method
    shown.__signature__ = signature.replace(
        parameters=[p for p in signature.parameters.values() if p.name != "var"]
    )
    return method


@xr.register_dataset_accessor("mgk")
class DatasetAccessor:
    """``ds.mgk.krige(...)`` is ``xmgk.krige(ds, ...)``, and so on for every method."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    krige = _on_dataset(krige)
    gp = _on_dataset(gp)
    normal_score = _on_dataset(normal_score)
    back_transform = _on_dataset(back_transform)
    decluster = _on_dataset(decluster)
    variogram = _on_dataset(variogram)
    bigaussianity = _on_dataset(bigaussianity)
    screen = _on_dataset(screen)
    fit = _on_dataset(fit)
    coefficients = _on_dataset(coefficients)
    cross_validate = _on_dataset(cross_validate)
    indicator_krige = _on_dataset(indicator_krige)
    simulate = _on_dataset(simulate)
    block_average = _on_dataset(block_average)
    level_crossing = _on_dataset(level_crossing)
    weights = _on_dataset(weights)
    interp_linear = _on_dataset(interp_linear)
    correlation = _on_dataset(correlation)
    predict = _on_dataset(predict)
    quantile = _on_dataset(quantile)
    prob_below = _on_dataset(prob_below)
    prob_above = _on_dataset(prob_above)
    covariance = _on_dataset(covariance)
    score = _on_dataset(score)
    calibration = _on_dataset(calibration)
    plot = _on_dataset(plot)


@xr.register_dataarray_accessor("mgk")
class DataArrayAccessor:
    """The methods that take observations, without ``var``. An unnamed array is called "value"."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    krige = _on_array(krige)
    gp = _on_array(gp)
    normal_score = _on_array(normal_score)
    decluster = _on_array(decluster)
    variogram = _on_array(variogram)
    bigaussianity = _on_array(bigaussianity)
    screen = _on_array(screen)
    fit = _on_array(fit)
    coefficients = _on_array(coefficients)
    cross_validate = _on_array(cross_validate)
    indicator_krige = _on_array(indicator_krige)
    simulate = _on_array(simulate)
    block_average = _on_array(block_average)
    level_crossing = _on_array(level_crossing)
    weights = _on_array(weights)
    interp_linear = _on_array(interp_linear)
    predict = _on_array(predict)
