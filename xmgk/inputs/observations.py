"""Reads and checks the arrays that the options name, on the source and on the target."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats
from xmgk.chunks.fields import Observations, TargetFields
from xmgk.inputs import chunk_sizes
from xmgk.inputs.options import Options
from xmgk.inputs.positions import cells
from xmgk.inputs.positions.locating import LocatedDataset
from xmgk.inputs.to_dask import EXTRA, Tiling, in_tiles, stacked
from xmgk.inputs.values import bounds, meanings, numbers
from xmgk.inputs.variables import AllowedDims, given, lookup, resolve, warn_of_units
from xmgk.models import checks
from xmgk.models.soft import Density, Interval
from xmgk.models.transforms import Bounds, NormalScore
from xmgk.solver.spaces import Space

Data = Observations[xr.Variable]
#: Fields at the locations and steps of one side. They hide its variables of the same names.
Sampled = Mapping[str, xr.Variable]

_MOST_HELD = 2**27  # cells of a lazy mask, a byte each, that may wait until all are seen


def of_source(
    source: LocatedDataset,
    var: Hashable,
    allowed: AllowedDims,
    space: Space,
    options: Options,
    sampled: Sampled,
) -> Data:
    """Less any background, and without those that lack a position, a covariate or a background."""
    holder, variable = source.holder, source.holder.variables[var]
    data = Observations(meanings.checked(var, numbers.read(repr(var), variable), variable.attrs))
    tiles = leading_chunks(data.values, source)
    if options.soft:
        data = _with_soft(data.values, options.soft, holder, allowed, tiles)
    if (placed := source.locations.placed) is not None:
        data = where_usable(data, in_tiles(placed, tiles), "have no position, or an impossible one")
    for name, field in sampled.items():
        data = _covered(data, in_tiles(field, tiles).notnull(), name, source)
    if options.covariates:
        columns = covariates(holder, allowed, options, "source", tiles, sampled)
        reason = f"lack a covariate of drift={options.drift!r}"
        data = replace(data, covariates=columns)
        if held := [n for n, name in enumerate(options.covariates) if name not in sampled]:
            own = columns.isel({EXTRA: held}) if sampled else columns
            data = where_usable(data, own.notnull().all(EXTRA), reason)
    if (shift := background(holder, allowed, options, "source", sampled)) is not None:
        shift = in_tiles(shift, tiles)
        if options.mean not in sampled:
            data = where_usable(data, shift.notnull(), f"lack the background mean={options.mean!r}")

    def accompanied(argument: str, value: Any) -> tuple[Data, xr.Variable]:
        read = numbers.read_parameter(argument, given(argument, value, holder, allowed))
        return _accompanied(data, argument, in_tiles(read, tiles))

    if options.error_variance is not None:
        data, errors = accompanied("error_variance", options.error_variance)
        if errors.ndim or errors.chunks is not None or errors != 0:
            data = replace(data, error_variance=errors)
    data = bounds.checked(data, Bounds.of(options.bounds))
    if shift is not None:
        nodes = None if data.soft_nodes is None else data.soft_nodes - shift
        data = replace(data, values=data.values - shift, soft_nodes=nodes)
    if not isinstance(options.transform, NormalScore):
        return data
    if options.transform.weights is None:
        return replace(data, weights=cells.areas(source.locations) if space.is_angular else None)
    data, weights = accompanied("weights", options.transform.weights)
    # Declustering gives no weight where the values are NaN, as they are at soft data.
    return replace(data, weights=weights.fillna(1.0) if options.soft else weights)


def of_target(
    target: LocatedDataset, allowed: AllowedDims, options: Options, sampled: Sampled
) -> TargetFields[xr.Variable]:
    holder = target.holder
    return TargetFields(
        None if options.mask is None else _mask(options.mask, target, allowed, sampled),
        covariates(holder, allowed, options, "target", {}, sampled) if options.covariates else None,
    )


def _mask(mask: Any, target: LocatedDataset, allowed: AllowedDims, sampled: Sampled) -> xr.Variable:
    if isinstance(mask, np.ndarray) and mask.shape == tuple(target.locations.sizes.values()):
        mask = xr.DataArray(mask, dims=tuple(target.locations.sizes))
    if isinstance(mask, str) and mask in sampled:
        mask = sampled[mask]
    else:
        mask = given("mask", mask, target.holder, allowed, "target")
    flags = numbers.as_floats("mask", mask)
    message = "mask holds <0>, but must be boolean. Pass a comparison, such as land > 0.5."
    is_wanted = numbers.require(_is_boolean, message, flags) == 1
    if mask.dtype.kind != "f" or mask.size > _MOST_HELD:
        return is_wanted
    is_lost = flags.isnull().any() & (flags == 0).any() & ~is_wanted.any()
    return numbers.checked(_warn_of_lost_zeros, is_wanted, is_lost)


def compare_units(
    data: xr.Variable, source: xr.Dataset, target: xr.Dataset, options: Options, sampled: Sampled
) -> None:
    """Warn where what both sides hold is in different units."""
    backgrounds = [options.mean] if isinstance(options.mean, str) else []
    for name in *options.covariates, *options.scales, *backgrounds:
        in_source, in_target = lookup(source, name), lookup(target, name)
        if name in sampled and name not in options.scales:
            if name in backgrounds:
                warn_of_units(f"The data and mean={name!r}", data, sampled[name])
        elif in_source is not None and in_target is not None:
            warn_of_units(
                f"The source's and the target's {name!r}",
                source.variables[in_source],
                target.variables[in_target],
            )
            if name in backgrounds:
                warn_of_units(f"The data and mean={name!r}", data, source.variables[in_source])


def covariates(
    holder: xr.Dataset,
    allowed: AllowedDims,
    options: Options,
    side: str,
    tiles: Tiling,
    sampled: Sampled,
) -> xr.Variable:
    def read(name: str) -> xr.Variable:
        if name in sampled:
            return sampled[name]
        own = given("drift", str(name), holder, allowed, side)
        return numbers.read(f"The covariate {name!r}", own)

    return stacked([in_tiles(read(name), tiles) for name in options.covariates])


def background(
    holder: xr.Dataset, allowed: AllowedDims, options: Options, side: str, sampled: Sampled
) -> xr.Variable | None:
    """What ``mean`` takes off. A number would only shift a table that the data make."""
    is_number = not isinstance(options.mean, str)
    if options.mean is None or (is_number and isinstance(options.transform, NormalScore)):
        return None
    if isinstance(options.mean, str) and options.mean in sampled:
        return xr.Variable(sampled[options.mean].dims, sampled[options.mean].data)
    return numbers.read(
        f"mean={options.mean!r}", given("mean", options.mean, holder, allowed, side)
    )


def leading_chunks(values: xr.Variable, source: LocatedDataset) -> Tiling:
    """Those that every lazy argument takes: the values' own, or those that they will be cut in."""
    if values.chunks is not None:
        return values.chunksizes
    steps = {dim: size for dim, size in values.sizes.items() if dim not in source.locations.sizes}
    of_steps, of_locations = chunk_sizes.of_source(steps, source.locations.sizes, values, None)
    return {**of_steps, **of_locations}


def _accompanied(data: Data, argument: str, variable: xr.Variable) -> tuple[Data, xr.Variable]:
    """Both, checked that the argument is not negative, and is there for every observation."""
    message = f"{argument} holds <0>, but must not be negative. Pass 0 or more."
    variable = numbers.require(numbers.is_not_negative, message, variable)
    if variable.chunks is None and not variable.isnull().any():
        return data, variable
    message = f"{argument} is NaN where <0> was observed. Fill it in, or make that value NaN too."
    values = numbers.require(_accompanies, message, data.values, variable)
    return replace(data, values=values), variable


def where_usable(data: Data, usable: xr.Variable, reason: str) -> Data:
    """Drop the observations that are not `usable`, and say so."""
    if usable.chunks is None and usable.all():
        return data
    values = data.values
    if values.chunks is not None and usable.chunks is None:
        checks.warn(f"Some locations {reason}, so their observations are dropped.")
    else:
        values = numbers.checked(functools.partial(_warn_of_dropped, reason), values, usable)
    return replace(data, values=values).where(usable)


def _covered(data: Data, is_covered: xr.Variable, name: str, source: LocatedDataset) -> Data:
    """Drop the observations for which a field has no value, and count their locations."""
    reason = f"lie outside the field {name!r}, or on its gaps"
    if is_covered.chunks is not None:
        return where_usable(data, is_covered, reason)
    if is_covered.all():
        return data
    is_lost, dims = ~is_covered, source.locations.sizes
    if data.values.chunks is None and data.soft_nodes is None:
        is_lost = is_lost & data.values.notnull()
    elif source.locations.placed is not None:
        is_lost = is_lost & source.locations.placed
    is_lost = is_lost.any([dim for dim in is_lost.dims if dim not in dims]).set_dims(dict(dims))
    if count := int(is_lost.sum()):
        checks.warn(
            f"{count:,} of the {is_lost.size:,} locations {reason}, at some or all steps. Those "
            "observations are dropped. To keep them, extend or fill the field."
        )
    return data.where(is_covered)


def _with_soft(
    values: xr.Variable,
    soft: Interval | Density,
    holder: xr.Dataset,
    allowed: AllowedDims,
    tiles: Tiling,
) -> Data:
    if isinstance(soft, Interval):
        lower, upper = (
            numbers.read_parameter(
                f"The bound {name!r}", given("soft", name, holder, allowed), infinite=True
            )
            for name in (soft.lower, soft.upper)
        )
        lower, upper = in_tiles(lower, tiles), in_tiles(upper, tiles)
        message = (
            f"The lower bound {soft.lower!r} is <0> where the upper bound {soft.upper!r} is <1>. "
            "The lower must not be above the upper, and a side with no bound is -inf or inf, not "
            "NaN."
        )
        lower = numbers.require(_is_interval, message, lower, upper)
        values = values.fillna(lower.where(lower == upper))
        nodes = stacked([lower, upper])
        known = (lower < upper) & ((lower > -np.inf) | (upper < np.inf))
        pdf = xr.Variable(EXTRA, np.ones(2))
    else:
        array = holder[resolve(holder, soft.pdf, "soft")]
        if soft.dim not in array.indexes or array.sizes[soft.dim] < 2 or soft.dim in allowed.sizes:
            raise ValueError(
                f"The density {soft.pdf!r} needs a dim {soft.dim!r} of its own, with a coordinate "
                f"of at least two values; it has {dict(array.sizes)}."
            )
        array = array.sortby(soft.dim).rename({soft.dim: EXTRA})
        nodes = numbers.read_coordinate(f"The coordinate {soft.dim!r}", array[EXTRA].variable)
        pdf = numbers.read_parameter(
            repr(soft.pdf), AllowedDims(allowed.sizes | nodes.sizes, holder).aligned("soft", array)
        )
        message = f"The density {soft.pdf!r} holds <0>, but must not be negative. Clip it at 0."
        pdf = numbers.require(numbers.is_not_negative, message, in_tiles(pdf, tiles))
        message = f"The density {soft.pdf!r} is 0 throughout. Use NaN where nothing is known."
        known = numbers.require(np.bool_, message, pdf.max(EXTRA)) > 0
        pdf = pdf.fillna(0)
    return Observations(values, soft_nodes=nodes, soft_density=pdf.where(known & values.isnull()))


def _is_boolean(flags: Floats) -> Flags:
    return (flags == 0) | (flags == 1) | np.isnan(flags)


def _warn_of_lost_zeros(_: Flags, is_lost: Flags) -> None:
    """Tools that number regions give the first one 0, and leave the rest NaN."""
    if is_lost.any():
        checks.warn(
            "mask holds only 0 and NaN. Both mean False, so the map is empty. To map the zeros, "
            "pass mask.notnull()."
        )


def _accompanies(values: Floats, other: Floats) -> Flags:
    return np.isnan(values) | ~np.isnan(other)


def _warn_of_dropped(reason: str, values: Floats, usable: Flags) -> None:
    if count := np.count_nonzero(~np.isnan(values) & ~usable):
        checks.warn(f"{count:,} of the observations {reason}, and are dropped.")


def _is_interval(lower: Floats, upper: Floats) -> Flags:
    return (lower <= upper) & (lower < np.inf) & (upper > -np.inf) | np.isnan(lower) & np.isnan(
        upper
    )
