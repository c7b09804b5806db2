"""A model that differs from region to region."""

from collections.abc import Iterator
from dataclasses import dataclass

from xmgk.models import checks
from xmgk.models.components import Component, Region
from xmgk.models.covariance import Covariance, Structure
from xmgk.models.trend import Trend

_MOST_REGIONS = 256

FittedRegion = tuple[tuple[float, ...], Covariance]


@dataclass(frozen=True)
class Local:
    """Regions that each have their own mean and covariance, blended without seams.

    Parameters
    ----------
    covariance : Covariance, optional
        The model whose open parameters each region fits. By default its family is chosen once,
        from all data.
        Regions have amplitudes of their own, so of an `Adaptive` only the plain model counts.
    regions : int or tuple, default 9
        How many; each holds about as many observations. After a fit: the center of each, in
        Cartesian coordinates, with its covariance.

    Examples
    --------
    >>> xmgk.Local(xmgk.SquaredExponential(), regions=4)
    Local(covariance=SquaredExponential(), regions=4)
    """

    covariance: Covariance | None = None
    regions: int | tuple[FittedRegion, ...] = 9

    def __post_init__(self) -> None:
        if not isinstance(self.covariance, Covariance | None):
            raise TypeError(f"covariance={self.covariance!r} is no covariance. Pass one, or None.")
        if isinstance(self.regions, tuple):
            models = [model for _, model in self.regions]
            if not models or not all(isinstance(m, Covariance) and m.is_complete for m in models):
                raise ValueError("regions must be a count, or pairs of a center and a full model.")
        elif checks.whole("regions", self.regions) > _MOST_REGIONS:
            raise ValueError(f"regions={self.regions} is too many. Pass {_MOST_REGIONS} or fewer.")

    @property
    def covariances(self) -> list[Covariance]:
        if isinstance(self.regions, tuple):
            return [model for _, model in self.regions]
        return [self.covariance] if self.covariance else []

    def components(self) -> list[Component]:
        """Each region's covariance, with its weight over the map."""
        assert isinstance(self.regions, tuple)
        centers = tuple(tuple(center) for center, _ in self.regions)
        return [Component(own.plain, Region(n, centers)) for n, own in enumerate(self.covariances)]

    def structures(self) -> Iterator[Structure]:
        for model in self.covariances:
            yield from model.structures()

    @property
    def is_complete(self) -> bool:
        return isinstance(self.regions, tuple)

    @property
    def total_variance(self) -> float:
        return max(model.total_variance for model in self.covariances)

    def fitted_to(
        self, scores: bool, trend: Trend | None = None, distance_unit: str | None = None
    ) -> "Local":
        assert isinstance(self.regions, tuple)
        marks = scores, trend, distance_unit
        regions = tuple((center, model.fitted_to(*marks)) for center, model in self.regions)
        return Local(self.covariance, regions)


Model = Covariance | Local
