"""Which observations inform which targets."""

from dataclasses import dataclass

from xmgk.models import checks


@dataclass(frozen=True)
class Patches:
    """The default: nearby targets share one system, and overlapping patches are blended.

    Parameters
    ----------
    size : int, optional
        Observations a patch: the nearest ones. By default each patch takes observations for as
        long as they bring it closer to kriging with all data.
    radius : float, optional
        No observation farther than this from a target informs it; those within three quarters
        of it can. In km on the sphere. By default it follows from the covariance and the
        coordinates.

    Examples
    --------
    >>> xmgk.Patches(radius=500)
    Patches(size=None, radius=500)
    """

    size: int | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        if self.size is not None:
            checks.whole("size", self.size)
        if self.radius is not None:
            checks.positive("radius", self.radius)


@dataclass(frozen=True)
class Nearest:
    """One system per target, from its nearest observations, as in GSLIB and gstat.

    It is slower than `Patches`, and the map jumps where the set of neighbors changes.

    Parameters
    ----------
    count : int
        The most observations to use.
    radius : float, optional
        The greatest distance to search; km on the sphere. By default none, or in a source of over
        20,000 locations some hundreds of their spacings.
    min_count : int, default 0
        Targets with fewer observations in reach are NaN.
    per_sector : int, optional
        The most observations from each quadrant (octant in 3-D).

    Examples
    --------
    >>> xmgk.Nearest(32, per_sector=8)
    Nearest(count=32, radius=None, min_count=0, per_sector=8)
    """

    count: int
    radius: float | None = None
    min_count: int = 0
    per_sector: int | None = None

    def __post_init__(self) -> None:
        checks.whole("count", self.count)
        if checks.whole("min_count", self.min_count, least=0) > self.count:
            raise ValueError(
                f"min_count={self.min_count} exceeds count={self.count}, so every target would "
                "be NaN. Lower min_count or raise count."
            )
        if self.radius is not None:
            checks.positive("radius", self.radius)
        if self.per_sector is not None:
            checks.whole("per_sector", self.per_sector)


@dataclass(frozen=True)
class Global:
    """One system of all observations: exact, at a cost that grows with their number cubed.

    Examples
    --------
    >>> xmgk.Global()
    Global()
    """


Neighborhood = Patches | Nearest | Global
