"""The stored format of docs/format.md: a JSON record of the model, the tables and the checksum.

Reading parses JSON and looks names up. Nothing from a file is unpickled or evaluated.
"""

import dataclasses
import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.inputs.values import numbers
from xmgk.models import checks, stored
from xmgk.models.local import Model
from xmgk.models.transforms import UNBOUNDED, Bounds
from xmgk.results import checksum
from xmgk.results.names import unused, with_dims_renamed
from xmgk.results.rounding import Rounding
from xmgk.results.stepwise import FOLD, TableRows, Tables
from xmgk.results.template import KNOT, ResultTemplate, describe
from xmgk.solver.transform.marginal import DistributionName

FORMAT = 2
TABLE_OF = "knots of the transform of"
_FORMAT_KEY, _MODEL_KEY = "xmgk_format", "xmgk_model"
_STORED_DIMS = {KNOT: "knot", FOLD: "fold"}  # with underscores after them, if they are taken
_KINDS = {"mean": "posterior", "score": "result of normal_score"}


@dataclass(frozen=True)
class PosteriorModel:
    prior: Model | None = None  #: as read from a file, it may lack a user's family
    has_background: bool = False
    bounds: Bounds = UNBOUNDED
    is_filtered: bool = False  #: whether the back-transform averages over a nugget

    @property
    def salt(self) -> int:
        """Of the checksum."""
        return checksum.salt_of(self.has_background, self.bounds, self.is_filtered)

    @property
    def covariance(self) -> Model | None:
        """The prior, refused unless all its families are defined in this program."""
        if self.prior is not None:
            stored.require_defined(self.prior)
        return self.prior

    @property
    def sd(self) -> float:
        """Of the prior; 0 if there is none."""
        return self.prior.total_variance**0.5 if self.prior else 0.0


@dataclass(frozen=True)
class StoredResult:
    """The variables ``{name}_{suffix}`` of a Dataset, with their parsed record and tables."""

    dataset: xr.Dataset
    name: str
    record: PosteriorModel
    tables: Tables | None
    by_cell: bool  #: whether it was written with a checksum for each cell

    def part(self, suffix: str) -> xr.Variable:
        return _part(self.dataset, f"{self.name}_{suffix}")

    def rounding(self, suffix: str) -> Rounding:
        key = f"{self.name}_{suffix}"
        return Rounding.of(
            self.dataset.variables[key if key in self.dataset else coordinate(self.name, suffix)]
        )

    def verified(self, suffix: str) -> xr.Variable:
        """A part that is refused, when it is computed, if the checksum is wrong."""
        values, codes = self.part(suffix), self.dataset.variables.get(f"{self.name}_checksum")
        # A mean and a variance are a whole posterior, and may be taken out or put in alone.
        is_normal = not self.tables and not self.record.bounds.is_set
        if is_normal and (codes is None or not set(codes.dims) <= set(values.dims)):
            return values
        return checksum.verified(
            values,
            self.part("checksum"),
            self.rounding("checksum"),
            self.tables,
            self.record.salt,
            self.by_cell,
        )


def attach(
    dataset: xr.Dataset,
    template: ResultTemplate,
    suffix: str,
    record: PosteriorModel,
    tables: Tables | None,
) -> xr.Dataset:
    """Add what `detach` needs to a dataset that holds ``{name}_{suffix}``."""
    name = template.name
    main = dataset[f"{name}_{suffix}"]
    model = {
        "variable": name,
        "covariance": stored.to_json(record.covariance),
        "table": tables is not None,
        "distribution": tables and tables.distribution_name,
        "background": record.has_background,
        "bounds": record.bounds.pair,
        "filtered": record.is_filtered,
        "locations": _coordinates_along(main, template.location_dims),
        "steps": _coordinates_along(
            main, [d for d in template.dims if d not in template.location_dims]
        ),
        "coordinates": len(main.coords),
        "dates": [str(dim) for dim in main.dims if _is_dated(main[dim])],
    }
    # Merging keeps only the first Dataset's attributes, so the variable has them too.
    attrs = {_FORMAT_KEY: np.int32(FORMAT), _MODEL_KEY: json.dumps(model)}
    dataset.attrs.update(attrs)
    dataset.variables[main.name].attrs.update(attrs)
    if tables is None:
        return dataset

    dims: dict[Hashable, Hashable] = {
        internal: unused(dim, dataset.variables, dataset.dims)
        for internal, dim in _STORED_DIMS.items()
    }
    values, scores = (
        with_dims_renamed(row, dims) for row in (tables.rows.values, tables.rows.scores)
    )
    subject = template.attrs.get("long_name", name)

    def labelled(variable: xr.Variable, kind: str, power: int) -> xr.Variable:
        return xr.Variable(
            variable.dims, variable.data, describe(subject, template.attrs, kind, power)
        )

    coords = {
        coordinate(name, "table_value"): labelled(values, TABLE_OF, 1),
        coordinate(name, "table_score"): labelled(scores, "normal scores at the knots of", 0),
    }
    if tables.fold is not None:
        coords[coordinate(name, "fold")] = labelled(tables.fold, "index of the table of", 0)
    return dataset.assign_coords(coords)


def detach(dataset: xr.Dataset, suffix: str, var: Hashable | None) -> StoredResult:
    """The result that `var` picks."""
    name = _pick(dataset, suffix, var)
    main = dataset[f"{name}_{suffix}"]
    models = [
        _parse(attrs)
        for attrs in (main.attrs, dataset.attrs)
        if {_FORMAT_KEY, _MODEL_KEY} & set(attrs)
    ]
    # Scores may have been replaced by the mean of a posterior, which brings its own record.
    model = next((model for model in models if model["variable"] == name), models[0])
    record = PosteriorModel(
        model["covariance"], model["background"], model["bounds"], model["filtered"]
    )
    by_cell = suffix == "mean" and model["format"] > 1
    codes, rank = (
        dataset.variables.get(f"{name}_checksum"),
        len(model["locations"] | model["steps"]),
    )
    if not (by_cell and codes is not None and checksum.was_only_selected(codes, rank)):
        _check_not_averaged(main, model)
    if not model["table"]:
        if f"{name}_latent_mean" in dataset.variables and not record.bounds.is_set:
            raise ValueError(
                f"The posterior of {name!r} mixes steps with and without a transform or bounds. "
                "Ask each part on its own, and join the answers."
            )
        return StoredResult(dataset, name, record, None, by_cell)

    keys = coordinate(name, "table_value"), coordinate(name, "table_score")
    rows = tuple(
        _with_internal_dims(_part(dataset, key), main) for key in keys if key in dataset.variables
    )
    if sum(KNOT in row.dims for row in rows) < len(keys):
        raise ValueError(
            f"The {_KINDS[suffix]} of {name!r} has lost its normal-score table, {keys}. Selecting "
            "variables by name, dropping coordinates, averaging over steps and rioxarray's "
            "clipping all remove it. Ask the whole Dataset first, and do those to its answers."
        )
    tables = Tables(TableRows(*rows), model["distribution"])
    if FOLD in rows[0].dims:
        tables = dataclasses.replace(tables, fold=_part(dataset, coordinate(name, "fold")))
    if stray := set(rows[0].dims) - {*main.dims, FOLD, KNOT}:
        raise ValueError(
            f"The table of {name!r} spans {sorted(map(str, stray))}, but its values do not. "
            "Select or join whole posteriors, not single variables of them."
        )
    return StoredResult(dataset, name, record, tables, by_cell)


def _with_internal_dims(row: xr.Variable, main: xr.DataArray) -> xr.Variable:
    """A stored row of the tables, with the dims that `Tables` has."""
    internal = {dim: internal for internal, dim in _STORED_DIMS.items()}
    extra = set(row.dims) - set(main.dims)
    return with_dims_renamed(row, {dim: internal.get(str(dim).rstrip("_"), dim) for dim in extra})


def coordinate(name: str, suffix: str) -> str:
    """NetCDF lists coordinates with spaces between them, so their names can hold none."""
    return "_".join([*name.split(), suffix])


def _part(dataset: xr.Dataset, key: str) -> xr.Variable:
    if key not in dataset.variables:
        raise ValueError(
            f"The posterior is damaged: it lacks {key!r}. Keep all of its variables under their "
            "own names, or krige again."
        )
    return numbers.as_floats(repr(key), dataset.variables[key])


def non_negative(name: str, variance: xr.Variable) -> xr.Variable:
    message = f"The posterior of {name!r} is damaged: it has the variance <0>. Krige again."
    return numbers.require(numbers.is_not_negative, message, variance)


def names_in(dataset: xr.Dataset, suffix: str) -> list[str]:
    """The variables that have a result of this kind."""
    owner = _parse(dataset.attrs)["variable"] if _MODEL_KEY in dataset.attrs else None
    return [
        name
        for key, variable in dataset.data_vars.items()
        if (name := str(key).removesuffix(f"_{suffix}")) != key
        if _MODEL_KEY in variable.attrs or name == owner
    ]


def _pick(dataset: xr.Dataset, suffix: str, var: Hashable | None) -> str:
    names, kind = names_in(dataset, suffix), _KINDS[suffix]
    if not names:
        raise ValueError(
            f"This Dataset is no {kind}: no variable *_{suffix} among {list(dataset.data_vars)} "
            f"has the attribute {_MODEL_KEY}, which renaming, arithmetic and averaging can lose. "
            "The results of indicator_krige, block_average and level_crossing are plain fields: "
            "use xarray on them."
        )
    if var is None and len(names) == 1:
        return names[0]
    if var not in names:
        raise ValueError(f"var={var!r} does not pick one {kind}. Pass var= as one of {names}.")
    return str(var)


def _parse(attrs: Any) -> dict[str, Any]:
    try:
        version = int(attrs[_FORMAT_KEY])
        model = json.loads(attrs[_MODEL_KEY]) if 1 <= version <= FORMAT else {}
        if model:
            return {
                "format": version,
                "variable": str(model["variable"]),
                "covariance": stored.model_from_json(model["covariance"]),
                "table": bool(model["table"]),
                "distribution": _distribution_name(model["distribution"]),
                "background": bool(model["background"]),
                "bounds": Bounds.of(model.get("bounds", UNBOUNDED)),
                "filtered": bool(model.get("filtered", False)),
                "locations": {dim: set(keys) for dim, keys in model["locations"].items()},
                "steps": {dim: set(keys) for dim, keys in model["steps"].items()},
                "coordinates": int(model["coordinates"]),
                "dates": set(model.get("dates", ())),
            }
        if version <= FORMAT:
            raise ValueError(f"format {version} with the model {attrs[_MODEL_KEY]!r}")
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise ValueError(
            f"The posterior is damaged: its attributes {_FORMAT_KEY} and {_MODEL_KEY} cannot be "
            f"read ({error!r}). Restore the file, or krige again."
        ) from None
    raise ValueError(
        f"The posterior has format version {version}, which is newer than this xmgk's {FORMAT}. "
        "Upgrade xmgk."
    )


def _distribution_name(value: Any) -> DistributionName | None:
    if value is None:
        return None
    name, arguments, keywords = value
    return str(name), tuple(map(float, arguments)), tuple((str(k), float(v)) for k, v in keywords)


def _coordinates_along(main: xr.DataArray, dims: Sequence[Hashable]) -> dict[str, list[str]]:
    return {
        str(dim): sorted(
            str(key) for key, coordinate in main.coords.items() if dim in coordinate.dims
        )
        for dim in dims
        if main.sizes[dim] > 1
    }


def _is_dated(label: xr.DataArray) -> bool:
    if label.dtype.kind == "O" and label.size and label.chunks is None:
        return hasattr(label.values.flat[0], "year")  # as in a model's calendar
    return label.dtype.kind == "M"


def _check_not_averaged(main: xr.DataArray, model: dict[str, Any]) -> None:
    """Detects an average from the coordinates, at once; the checksum needs computed values.

    After a selection a lost dim remains as a scalar coordinate, and after renaming the number of
    coordinates is the same. A reduction lowers that number. Grouping by a part of the date keeps
    it, but leaves no dates.
    """
    has_fewer = len(main.coords) < model["coordinates"]
    has_dates = any(_is_dated(label) for label in main.coords.values())
    for dim, keys in (model["locations"] | model["steps"]).items():
        if not keys or dim in main.dims or keys & set(main.coords):
            continue
        if not has_fewer and (has_dates or dim not in model["dates"]):
            continue
        message = (
            f"The posterior has lost {dim!r} and its coordinates, as an average does. Averaged "
            "means and variances are not the distribution of an average: use block_average or "
            "simulate. To select, leave out drop=True."
        )
        if dim in model["locations"]:
            raise ValueError(message)
        if not model["table"]:  # with one, an average over steps loses that too, and is refused
            checks.warn(message)
