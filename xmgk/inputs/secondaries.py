"""Reads and checks the secondary variables of cokriging."""

from collections.abc import Hashable

import xarray as xr

from xmgk.chunks.fields import Observations
from xmgk.inputs.observations import leading_chunks, where_usable
from xmgk.inputs.options import Options
from xmgk.inputs.positions.locating import LocatedDataset
from xmgk.inputs.to_dask import EXTRA, in_tiles
from xmgk.inputs.values import meanings, numbers
from xmgk.inputs.variables import resolve


def read(
    source: LocatedDataset, var: Hashable, primary: Observations[xr.Variable], options: Options
) -> dict[Hashable, xr.Variable]:
    """On all dims of the `primary`, and missing where a position or a covariate is."""
    names = [resolve(source.holder, name, "secondary") for name in options.secondary]
    if var in names or len(set(names)) < len(names):
        raise ValueError(
            f"secondary={options.secondary!r} names {var!r} itself, or one variable twice. Name "
            "each other variable once."
        )
    return {name: _read(source, name, var, primary) for name in names}


def _read(
    source: LocatedDataset, name: Hashable, var: Hashable, primary: Observations[xr.Variable]
) -> xr.Variable:
    variable, sizes = source.holder.variables[name], primary.values.sizes
    if not set(source.locations.sizes) <= set(variable.dims) <= set(sizes):
        raise ValueError(
            f"The secondary {name!r} has the dims {variable.dims}, but {var!r} has {tuple(sizes)}. "
            f"Put both along {tuple(source.locations.sizes)}, with NaN where one was not observed, "
            "and select along any other dim. A complete field on a grid of its own can be a drift=."
        )
    values = meanings.checked(name, numbers.read(repr(name), variable), variable.attrs)
    tiles = leading_chunks(primary.values, source)
    data = Observations(in_tiles(values, tiles))
    if (placed := source.locations.placed) is not None:
        reason = f"of {name!r} have no position, or an impossible one"
        data = where_usable(data, in_tiles(placed, tiles), reason)
    if primary.covariates is not None:
        reason = f"of {name!r} lack a covariate of drift="
        data = where_usable(data, primary.covariates.notnull().all(EXTRA), reason)
    return in_tiles(data.values.set_dims(dict(sizes)), tiles)
