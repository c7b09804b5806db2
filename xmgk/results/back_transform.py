"""The map from Gaussian values to the data's units, on labelled arrays."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import xarray as xr

from xmgk.arrays import Floats
from xmgk.models.transforms import UNBOUNDED, Bounds
from xmgk.results.stepwise import Tables, stepwise
from xmgk.solver.transform import statistics
from xmgk.solver.transform.cell_marginals import ClippedMarginal, FilteredMarginal
from xmgk.solver.transform.marginal import Marginal


@dataclass(frozen=True)
class BackTransform:
    """y ↦ E[clip(`background` + φ(y + N), `bounds`)], where N has the variance `nugget`.

    φ is that of the step's table, or the identity. Without a nugget, N is 0.
    """

    tables: Tables | None = None
    background: xr.Variable | None = None
    bounds: Bounds = UNBOUNDED
    nugget: xr.Variable | None = None

    @property
    def is_linear(self) -> bool:
        """Whether a normal distribution stays normal."""
        return self.tables is None and not self.bounds.is_set

    def values(self, scores: xr.Variable) -> xr.Variable:
        mapped = scores if self.is_linear else self.apply(statistics.values, scores)[0]
        return self.from_marginal(mapped)

    def apply(
        self,
        function: Callable[..., Floats],
        *arrays: xr.Variable,
        outputs: int = 1,
        core: Sequence[Sequence[Hashable]] = (),
    ) -> list[xr.Variable]:
        """``function(marginal, *arrays)``, as in `stepwise`, with each cell's own marginal.

        Values go in through `to_marginal` and come out through `from_marginal`.
        """
        if self.nugget is not None:
            function, arrays = functools.partial(_with_nugget, function), (*arrays, self.nugget)
        if self.bounds.is_set:
            function = functools.partial(_with_bounds, function, self.bounds)
            arrays += (xr.Variable((), 0.0) if self.background is None else self.background,)
        core = [*core, *[()] * (len(arrays) - len(core))]
        return stepwise(self.tables, function, *arrays, outputs=outputs, core=core)

    def to_marginal(self, values: xr.Variable) -> xr.Variable:
        """Less the background; but with bounds, the marginal itself holds that."""
        return values if self.background is None or self.bounds.is_set else values - self.background

    def from_marginal(self, values: xr.Variable) -> xr.Variable:
        return values if self.background is None or self.bounds.is_set else values + self.background


def _with_bounds(
    function: Callable[..., Floats], bounds: Bounds, marginal: Marginal, *arrays: Floats
) -> Floats:
    return function(ClippedMarginal(marginal, arrays[-1], bounds), *arrays[:-1])


def _with_nugget(function: Callable[..., Floats], marginal: Marginal, *arrays: Floats) -> Floats:
    return function(FilteredMarginal(marginal, arrays[-1]), *arrays[:-1])
