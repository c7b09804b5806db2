"""All that a map or a transect is drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from xmgk.methods.plotting.panels import Subject
from xmgk.methods.plotting.positions import AxisCoordinates
from xmgk.methods.plotting.stations import Stations


@dataclass(frozen=True)
class Picture:
    result: xr.Dataset
    subject: Subject
    frame: AxisCoordinates
    panels: Sequence[str]
    steps: Sequence[xr.Dataset]  #: the panels' values
    stations: Stations | None
