"""How far the default neighborhood departs from dense kriging, over many fields of the model."""

import numpy as np
import peers
import scipy.ndimage
import xarray as xr
from harness import field_at, mesh, sites, table

import xmgk

ROUGH = xmgk.Exponential(0.1, 0.95) + xmgk.Nugget(0.05)
FIELDS = 40


def cases(rng):
    """The name, the model, the error variance, the points and the targets."""
    inside, cells = rng.uniform(0.02, 0.98, (1500, 2)), mesh(np.arange(60.0), np.arange(60.0))
    clusters = np.vstack(
        [*(rng.random((30, 1, 2)) + 0.02 * rng.normal(size=(30, 90, 2))), rng.random((300, 2))]
    )
    in_gap = np.linalg.norm(cells - 29.5, axis=1) < 18
    yield "Uniform stations", ROUGH, 0, rng.random((3000, 2)), inside
    yield (
        "Uniform stations, 30% nugget",
        xmgk.Exponential(0.1, 0.7) + xmgk.Nugget(0.3),
        0,
        rng.random((3000, 2)),
        inside,
    )
    yield (
        "Uniform stations, spherical",
        xmgk.Spherical(0.3, 0.9) + xmgk.Nugget(0.1),
        0,
        rng.random((3000, 2)),
        inside,
    )
    yield "Clustered stations", ROUGH, 0, clusters, inside
    scattered = rng.random(len(cells)) < 0.1
    yield "Scattered gaps in a grid", ROUGH, 0, cells[~scattered] / 100, cells[scattered] / 100
    yield "A gap 36 cells wide", ROUGH, 0, cells[~in_gap] / 60, cells[in_gap] / 60
    yield (
        "The same, `Exponential(30 cells)`",
        xmgk.Exponential(30, 1),
        0,
        cells[~in_gap],
        cells[in_gap],
    )
    yield (
        "The same, `Matern(8 cells)`, error 0.1",
        xmgk.Matern(8, 1),
        0.1,
        cells[~in_gap],
        cells[in_gap],
    )
    sparse = ~in_gap & (np.random.default_rng(1).random(len(cells)) < 0.5)
    yield (
        "That gap amid stations at half the cells",
        ROUGH,
        0,
        cells[sparse] / 60,
        cells[in_gap] / 60,
    )
    yield (
        "3-D",
        xmgk.Exponential(0.2, 0.95) + xmgk.Nugget(0.05),
        0,
        rng.random((3000, 3)),
        rng.uniform(0.02, 0.98, (1500, 3)),
    )
    for scale in 0.7, 1.5, 3:
        yield (
            f"`SquaredExponential({scale} cells)`, error 0.1",
            xmgk.SquaredExponential(scale, 1),
            0.1,
            cells,
            59 * inside,
        )


def clouds(rng):
    """A grid that is just large enough for windows, with 5% missing and 45% under clouds."""
    axes = dict.fromkeys("xy", np.arange(142.0))
    cells, shape = mesh(*axes.values()), (142, 142)
    row = table("Model, in cells", "Small clouds", "Large clouds")
    for name, model in (
        ("`Exponential(12)`, no nugget", xmgk.Exponential(12, 1)),
        ("`Exponential(40)`", xmgk.Exponential(40, 0.95) + xmgk.Nugget(0.05)),
        ("`Exponential(25)`, 20% nugget", xmgk.Exponential(25, 0.8) + xmgk.Nugget(0.2)),
        ("`Matern(12)`", xmgk.Matern(12, 0.95) + xmgk.Nugget(0.05)),
    ):
        whole, departures = field_at(cells, model, FIELDS), []
        for width in 2, 7:
            thickness = scipy.ndimage.gaussian_filter(rng.normal(size=shape), width).ravel()
            known = (thickness < np.quantile(thickness, 0.55)) & (rng.random(len(cells)) > 0.05)
            values = np.where(known, whole, np.nan).reshape(FIELDS, *shape)
            source = xr.DataArray(values, axes, ("field", *axes))
            mean = source.mgk.gp(covariance=model, mean=0).value_mean.values.reshape(FIELDS, -1)
            gaps = rng.choice(np.flatnonzero(~known), 2000, replace=False)
            reference = peers.by_dense_solve(model, cells[known], whole[:, known], cells[gaps])
            departures.append(f"{peers.departure(mean[:, gaps], reference):.3f}")
        row(name, *departures)


def stations(rng):
    row = table("Case", "Departure", "5% missing", "50% missing")
    for name, model, noise, points, targets in cases(rng):
        whole = field_at(points, model, FIELDS) + noise**0.5 * rng.normal(
            size=(FIELDS, len(points))
        )
        departures = []
        for missing in 0, 0.05, 0.5:
            known = rng.random(len(points)) >= missing
            source = sites(points, np.where(known, whole, np.nan))
            post = source.mgk.gp(
                "v", sites(targets), covariance=model, error_variance=noise, mean=0
            )
            reference = peers.by_dense_solve(model, points[known], whole[:, known], targets, noise)
            departures.append(f"{peers.departure(post.v_mean.values, reference):.3f}")
        row(name, *departures)


if __name__ == "__main__":
    for case in stations, clouds:
        case(np.random.default_rng(0))
