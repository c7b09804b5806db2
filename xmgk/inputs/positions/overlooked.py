"""Warns of coordinates that a call overlooks: unused axes, pooled times or levels, mixed units."""

from collections.abc import Hashable, Mapping

import xarray as xr

from xmgk.inputs.options import Options
from xmgk.inputs.positions import axes, locations
from xmgk.inputs.positions.locating import LocatedDataset, Target
from xmgk.inputs.variables import is_in_lengths, units_differ
from xmgk.models import checks
from xmgk.solver.geometry import Geometry


def warn_of_source(
    source: LocatedDataset, var: Hashable, geometry: Geometry, options: Options
) -> None:
    warn_of_mixed_units(source, geometry, options)
    _warn_of_pooled_levels(source, var, options)
    _warn_of_pooled_times(source, var)


def warn_of_unused_axes(target: Target, at_target: LocatedDataset) -> None:
    """Warn of a dict's unused axes. A Dataset may hold anything, so only its times count."""
    unused = set(at_target.ignored)
    if isinstance(target, Mapping) and not isinstance(target, xr.Dataset | xr.Coordinates):
        others = set(target) - {*at_target.names, *at_target.along} - set(at_target.locations.sizes)
        unused |= {name for name in others if at_target.holder[name].dims == (name,)}
    for name in unused:
        kind = "axis" if name in at_target.holder.dims else "coordinate"
        checks.warn(
            f"The target's {kind} {name!r} is ignored. To predict along it, give the covariance "
            f"a factor with along={name!r}; to pick steps, select them in the source; or drop "
            f"{name!r} from the target."
        )


def _warn_of_pooled_levels(source: LocatedDataset, var: Hashable, options: Options) -> None:
    used = (*source.names, *source.along)
    for name in axes.pooled_levels(source.holder, var, source.locations, used, options.covariates):
        checks.warn(
            f"{name!r} differs between locations, but they are all pooled into one field. For a "
            f"map at each level, make it a dim, with set_index and unstack, or use along={name!r} "
            f"in the covariance. To pool them, drop {name!r}."
        )


def warn_of_mixed_units(source: LocatedDataset, geometry: Geometry, options: Options) -> None:
    """Warn if x and y differ in units, unless each has its own scale or one is vertical."""
    if geometry.space.unit or len(source.names) < 2:
        return
    if any(isinstance(getattr(part, "scale", None), tuple) for part in options.structures):
        return
    x, y = (source.holder.variables[name] for name in source.names[:2])
    is_section = any(
        axes.is_vertical(name, source.holder.variables[name]) for name in source.names[:2]
    )
    if is_in_lengths(x) and is_in_lengths(y) and units_differ(x, y) and not is_section:
        checks.warn(
            f"{source.names[0]!r} is in {x.attrs['units']!r} but {source.names[1]!r} is in "
            f"{y.attrs['units']!r}, and distances take them as one unit. Convert one of them, and "
            "give both the same units attribute."
        )


def _warn_of_pooled_times(source: LocatedDataset, var: Hashable) -> None:
    """Warn if each observation has its own time, as in tracks, but all form one field."""
    dataset, dims = source.holder, set(source.locations.sizes)
    if source.along or len(dims) != 1:
        return
    if any(locations.is_time(dataset, dim) for dim in set(dataset.variables[var].dims) - dims):
        return  # then other dates only describe the stations
    for name, variable in dataset.variables.items():
        on_data = dims <= set(variable.dims) <= set(dataset.variables[var].dims)
        if on_data and name != var and variable.chunks is None and locations.is_time(dataset, name):
            times = variable.transpose(*dims, ...)
            if ((times != times[0]) & times.notnull() & times[0].notnull()).any():
                checks.warn(
                    f"{name!r} differs between locations, but they are all pooled into one field. "
                    f"For a map at each time, make it a dim, with set_index and unstack, or use "
                    f"along={name!r} in the covariance. To pool them, drop {name!r}."
                )
