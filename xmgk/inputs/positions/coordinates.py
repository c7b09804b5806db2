"""Finds which variables hold positions, and what they mean."""

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xmgk.inputs.variables import is_in_lengths, lookup, misread_table, plain, resolve, units_differ
from xmgk.solver.spaces import Plane, Space, Sphere

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "grid_longitude": "rlon",
    "grid_latitude": "rlat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_UNITS = {
    "lon": re.compile(r"deg(rees?)?[_ ]?e(ast)?"),
    "lat": re.compile(r"deg(rees?)?[_ ]?n(orth)?"),
}
_NAMES = {
    **{"lon": "lon", "longitude": "lon", "lat": "lat", "latitude": "lat"},
    **{"rlon": "rlon", "rlat": "rlat", "grid_longitude": "rlon", "grid_latitude": "rlat"},
    **{"x": "x", "easting": "x", "y": "y", "northing": "y", "z": "z"},
}
_SPHERICAL = ("lon", "lat"), ("rlon", "rlat")

#: The attributes by which a coordinate names the edges of its cells.
BOUNDS = "bounds", "climatology"

Names = tuple[Hashable, ...]


class NoCoordinates(ValueError):
    pass


@dataclass(frozen=True)
class CoordinateNames:
    """The spatial coordinates of the source and the target, in x, y, z order."""

    source: Names
    target: Names
    space: Space
    is_second_choice: bool = False  #: whether x and y serve for want of the target's longitudes


def role_of(name: Hashable, variable: xr.Variable) -> str | None:
    """Which coordinate a variable is: "lon", "lat", "rlon", "rlat", "x", "y", "z", or None."""
    attrs = variable.attrs
    if role := _STANDARD_NAMES.get(plain(attrs.get("standard_name"))):
        return role
    by_name = _NAMES.get(plain(name))
    for role, units in _UNITS.items():
        if units.fullmatch(plain(attrs.get("units"))) and by_name != f"r{role}":
            return role
    return by_name or {"x": "x", "y": "y"}.get(plain(attrs.get("axis")))


def is_in_radians(variable: xr.Variable) -> bool:
    return plain(variable.attrs.get("units")).startswith("rad")


def declared(variable: xr.Variable, key: str) -> str:
    """A CF attribute that names variables. ``decode_coords`` may have moved it to the encoding."""
    return str(variable.attrs.get(key) or variable.encoding.get(key) or "")


def bounds_of(variable: xr.Variable) -> set[str]:
    """The names of the variables that hold the edges of a coordinate's cells."""
    return {declared(variable, key) for key in BOUNDS} - {""}


def grid_mapping(dataset: xr.Dataset, names: Names, var: Hashable = None) -> Hashable | None:
    """The variable that describes the projection of the coordinates `names`.

    Arithmetic often loses the attribute that names it, so an unnamed mapping counts too, if it is
    the only one that suits the coordinates.
    """
    if (name := named_mapping(dataset, names, var)) is not None:
        return name
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
    marked = [name for name, v in dataset.variables.items() if marks & set(v.attrs) and v.size == 1]
    fitting = [name for name in marked if _fits(dataset, names, dataset.variables[name])]
    return fitting[0] if len(fitting) == 1 else None


def named_mapping(dataset: xr.Dataset, names: Names, var: Hashable = None) -> Hashable | None:
    """The grid mapping that `var` names; without one, any variable on the coordinates `names`."""
    dims = {dim for name in names for dim in dataset.variables[name].dims}
    for field in [var] if var is not None else dataset.data_vars:
        variable = dataset.variables[field]
        listed = _mappings(declared(variable, "grid_mapping"))
        # With 2-D longitudes and latitudes, the mapping of the projected axes is the useful one.
        wanted = [names] if _role(dataset, names) != "lon" else [variable.dims, names]
        for coords in wanted if names else [variable.dims]:
            for name, mapped_coords in listed.items():
                applies = not mapped_coords or bool(set(mapped_coords) & set(coords))
                if applies and name in dataset.variables and dims <= set(variable.dims):
                    return name
    return None


def roles_beside(dataset: xr.Dataset, names: Names) -> set[str | None]:
    """The roles of all the variables that lie on the dims of the coordinates `names`."""
    dims = {dim for name in names for dim in dataset.variables[name].dims}
    return {role_of(n, v) for n, v in dataset.variables.items() if v.ndim and set(v.dims) <= dims}


def _role(dataset: xr.Dataset, names: Names) -> str | None:
    return role_of(names[0], dataset.variables[names[0]]) if names else None


def _mappings(text: str) -> dict[str, list[str]]:
    """Each grid mapping's coordinates, from "crs" or from CF's "crs: x y wgs84: lat lon"."""
    if ":" not in text:
        return {text.strip(): []}
    parts = re.split(r"([^\s:]+)\s*:", text)[1:]
    return {
        name: mapped_coords.split()
        for name, mapped_coords in zip(parts[::2], parts[1::2], strict=True)
    }


def _fits(dataset: xr.Dataset, names: Names, mapping: xr.Variable) -> bool:
    """Whether a grid mapping's kind suits these coordinates. It may belong to another field."""
    kind, role = mapping.attrs.get("grid_mapping_name"), _role(dataset, names)
    if role is None or kind is None:
        return True
    beside = roles_beside(dataset, names)
    if kind == "rotated_latitude_longitude":
        is_length = is_in_lengths(dataset.variables[names[0]])
        return "rlon" in beside or (role != "lon" and not is_length)
    return role != "rlon" and (role != "lon" or kind == "latitude_longitude" or "x" in beside)


def find(
    source: xr.Dataset,
    var: Hashable,
    target: xr.Dataset | None,
    coords: Sequence[Hashable] | None,
    geometry: str | None,
    prefers_plane: bool = False,
) -> CoordinateNames:
    """The spatial coordinates that source and target have in common, and their geometry.

    `var` is the source's variable, or None if the source is only a set of locations.
    """
    in_source = _Candidates(source, var, "source" if var is not None else "target")
    in_target = in_source if target is None else _Candidates(target, None, "target")
    if coords is not None:
        return _named(in_source, in_target, coords, geometry)

    plane = tuple(role for role in "xyz" if in_source.has(role)) if in_source.has("x") else ()
    if "z" in plane and not ("y" in plane and in_source.is_depth(in_target)):
        plane = plane[:-1]
    systems: list[tuple[Sequence[str], Sequence[str]]] = [
        (a, b) for a in _SPHERICAL for b in _SPHERICAL
    ]
    prefers_plane = geometry == "euclidean" or (prefers_plane and geometry is None)
    systems.insert(0 if prefers_plane else len(systems), (plane, plane))
    for source_roles, target_roles in systems:
        if not source_roles or not in_source.has(*source_roles):
            continue
        names = in_source.pick(source_roles)
        if in_target.has(*target_roles):
            target_names = in_target.pick(target_roles, names)
        elif source_roles == target_roles and all(
            name in in_target.dataset.variables for name in names
        ):
            target_names = names
        else:
            continue
        sphere = geometry == "sphere" or (geometry is None and source_roles != plane)
        is_second_choice = not (sphere or prefers_plane) and in_source.has("lon", "lat")
        return replace(_in_space(names, target_names, sphere), is_second_choice=is_second_choice)
    lacking = (
        in_target if plane or any(in_source.has(*roles) for roles in _SPHERICAL) else in_source
    )
    raise NoCoordinates(lacking.error_message(None if lacking is in_source else in_source))


def _named(
    in_source: "_Candidates",
    in_target: "_Candidates",
    coords: Sequence[Hashable],
    geometry: str | None,
) -> CoordinateNames:
    names = tuple(
        resolve(in_source.dataset, name, "coords", in_source.dataset_name) for name in coords
    )
    roles = tuple(role_of(name, in_source.dataset.variables[name]) for name in names)
    if roles[1::-1] in _SPHERICAL:
        raise ValueError(
            f"coords={coords!r} has latitude and longitude swapped. Put longitude first."
        )
    target_names = tuple(lookup(in_target.dataset, name) for name in names)
    if None in target_names and in_target.has(*roles):
        target_names = in_target.pick(roles, names)
    target_names = tuple(
        resolve(in_target.dataset, b or a, "coords", "target")
        for a, b in zip(names, target_names, strict=True)
    )
    sphere = geometry == "sphere" or (not geometry and roles[:2] in _SPHERICAL)
    return _in_space(names, target_names, sphere)


def _in_space(source: Names, target: Names, sphere: bool) -> CoordinateNames:
    if sphere and len(source) != 2:
        raise ValueError(
            f"The sphere takes a longitude and a latitude, not {source}. Leave levels as "
            "steps, give the covariance a factor with along=, or pass geometry='euclidean'."
        )
    return CoordinateNames(source, target, Sphere() if sphere else Plane(len(source)))


def check_same_units(name: Hashable, source: xr.Variable, target: xr.Variable, fix: str) -> None:
    if units_differ(source, target):
        raise ValueError(
            f"{name!r} is in {source.attrs['units']!r} in the source, but in "
            f"{target.attrs['units']!r} in the target. {fix}"
        )


def _ragged_array_recipe(dataset: xr.Dataset, var: Hashable) -> str | None:
    """Code that expands a ragged array, if the dataset is one."""
    for name, variable in dataset.variables.items():
        if obs := variable.attrs.get("sample_dimension"):
            station, index = (
                variable.dims[0],
                f"np.repeat(np.arange({variable.size}), ds[{name!r}].values)",
            )
        elif station := variable.attrs.get("instance_dimension"):
            obs, index = variable.dims[0], f"ds[{name!r}].values"
        else:
            continue
        return (
            f"long = ds[{var!r}].assign_coords(time=ds['time'], number=({obs!r}, {index}))\n"
            f"wide = long.set_index({{{obs!r}: ['time', 'number']}}).unstack({obs!r})\n"
            f"ds = ds.drop_dims({obs!r}).isel({{{station!r}: wide['number']}})"
            f".assign({{{var!r}: wide}})"
        )
    return None


class _Candidates:
    """The variables of the source, or of the target, that could be positions, by role."""

    def __init__(self, dataset: xr.Dataset, var: Hashable, dataset_name: str) -> None:
        self.dataset, self.var, self.dataset_name = dataset, var, dataset_name
        self.roles: dict[str | None, list[Hashable]] = {}
        bounds = {name for variable in dataset.variables.values() for name in bounds_of(variable)}
        dims = set(dataset.dims if var is None else dataset.variables[var].dims)
        for name, variable in dataset.variables.items():
            role = role_of(name, variable)
            if role and name != var and name not in bounds and set(variable.dims) <= dims:
                self.roles.setdefault(role, []).append(name)

    def has(self, *roles: str | None) -> bool:
        return all(role in self.roles for role in roles)

    def pick(self, roles: Collection[str | None], preferred: Names = ()) -> Names:
        listed = (
            declared(self.dataset.variables[self.var], "coordinates").split() if self.var else []
        )

        def rank(name: Hashable) -> tuple[bool, ...]:
            variable = self.dataset.variables[name]
            by_cf = role_of("", variable) is not None
            return (
                variable.ndim > 0,
                name in listed,
                by_cf,
                name in preferred,
                name in self.dataset.coords,
                plain(name) in _NAMES,
            )

        names = []
        for role in roles:
            best, *others = sorted(self.roles[role], key=rank, reverse=True)
            if others and rank(others[0]) == rank(best):
                raise ValueError(
                    f"The {self.dataset_name} has several coordinates that could be {role}: "
                    f"{self.roles[role]}. Choose with coords=, or drop the others."
                )
            names.append(best)
        return tuple(names)

    def is_depth(self, target: "_Candidates") -> bool:
        """Whether z is a third coordinate, and not levels or just another field."""
        x, y, z = (self.dataset[name] for name in self.pick("xyz"))
        is_field = z.name not in self.dataset.coords and x.dims != y.dims
        if is_field or target.has("z"):
            return not is_field
        if z.ndim and set(z.dims) <= {*x.dims, *y.dims} and target.has("x", "y"):
            raise ValueError(
                f"The source has {x.name!r}, {y.name!r} and {z.name!r}, which are 3-D, but the "
                f"target has no z. Give it one, or pass coords=({x.name!r}, {y.name!r}) to work in "
                "2-D."
            )
        return False

    def error_message(self, source: "_Candidates | None") -> str:
        names = list(self.dataset.variables)
        if hint := misread_table(self.dataset):
            return f"The {self.dataset_name} has no spatial coordinates; it holds {names}. {hint}"
        if source:
            wanted = [name for group in source.roles.values() for name in group]
            return (
                f"The target has no coordinates that match the source's {wanted}; it holds "
                f"{names}. Give both a longitude and a latitude, or both x and y, or name them "
                "with coords=."
            )
        if self.var is not None and (recipe := _ragged_array_recipe(self.dataset, self.var)):
            return f"The source is a CF ragged array. Expand it to (time, station) first:\n{recipe}"
        about = f" for {self.var!r}" if self.var is not None else ""
        return (
            f"The {self.dataset_name} has no spatial coordinates{about}; the candidates are "
            f"{[name for name in names if name != self.var]}. Name them with coords=(x, y), or "
            "call them lon and lat, or x and y."
        )
