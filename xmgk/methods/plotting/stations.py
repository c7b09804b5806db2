"""The stations that a map shows."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import warn_of_units
from xmgk.methods.plotting.panels import Subject
from xmgk.methods.plotting.positions import AxisCoordinates


@dataclass(frozen=True)
class Stations:
    dataset: xr.Dataset
    key: Hashable | None  #: of their values, if they have any
    result: xr.Dataset

    @staticmethod
    def of(stations: xr.Dataset | xr.DataArray, result: xr.Dataset, subject: Subject) -> "Stations":
        if isinstance(stations, xr.DataArray):
            stations = stations.to_dataset(name=subject.name)
        if not isinstance(stations, xr.Dataset):
            raise TypeError(
                f"stations is a {type(stations).__name__}. Pass the Dataset that was kriged."
            )
        if subject.name not in stations:
            return Stations(stations, None, result)
        mapped, observed = result[subject.key].variable, stations[subject.name].variable
        warn_of_units("The map and the stations", mapped, observed)
        return Stations(stations, subject.name, result)

    def at(self, step: xr.Dataset, frame: AxisCoordinates) -> tuple[list[Floats], Floats | None]:
        """The positions of those that report at a `step`, and their values if those are known."""
        dataset, own = self.dataset, frame.in_stations(self.result, self.dataset, self.key)
        spatial = {dim for name in own.names for dim in dataset[name].dims}
        for dim in set(dataset.dims) & set(step.coords) - spatial - set(step.dims):
            labelled = dataset.assign_coords({dim: dataset[dim]})
            dataset = labelled.reindex({dim: step[dim].values[None]}).isel({dim: 0})
        columns = xr.broadcast(*own.positions(dataset, self.key))
        reports = np.isfinite(sum(column.values for column in columns))
        if self.key is None:
            return [column.values[reports] for column in columns], None
        observed = numbers.as_floats("stations", dataset.variables[self.key])
        values = observed.transpose(..., *columns[0].dims).values.reshape(-1, *reports.shape)
        reports &= np.isfinite(values).any(0)
        # Steps that the map lacks, as after an average, leave no one value to show.
        shown = values[0][reports] if len(values) == 1 else None
        return [column.values[reports] for column in columns], shown
