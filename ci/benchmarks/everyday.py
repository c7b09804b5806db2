"""Speed of everyday calls: default ones, gaps in grids, and models other than the exponential.

    python everyday.py [DATA_FOLDER] [CASE ...]

As in speed.py, but the peer is always krigekit with an exponential model, which it is given. The
real data are heaton_satellite.nc, whose source accuracy.py gives.
"""

import functools
import sys
from pathlib import Path

import dask
import numpy as np
import peers
import xarray as xr
from harness import field_at, in_turns, mesh, sites, table, timed
from speed import MODEL, PARAMETERS, compare, daily_stations, report

import xmgk
from xmgk import Exponential, Matern, Nugget, Spherical


def on_sphere(lon_lat):
    lon, lat = np.radians(lon_lat.T)
    return 6371 * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def defaults(row):
    points, axis = np.random.default_rng(0).random((5000, 2)), np.linspace(0, 1, 500)
    values, targets = field_at(points, MODEL, 1)[0], mesh(axis, axis)
    peer = timed(lambda: peers.by_krigekit(PARAMETERS, points, values, targets), 3)[1]
    source = sites(points, np.exp(values))
    own = timed(lambda: source.mgk.krige("v", {"x": axis, "y": axis}).compute())[1]
    report(row, "5,000 points to 500 × 500, default `krige`", own, peer, "")

    points, values, grid = daily_stations()
    values, targets = values[:120], mesh(*grid.values())
    known = ~np.isnan(values[0])
    day = timed(lambda: peers.by_krigekit(PARAMETERS, points[known], values[0, known], targets))[1]
    source = sites(points, np.exp(values))
    for case, options in (
        ("1,000 stations × 120 days to 200 × 200, default `krige`", {}),
        (
            "The same with a model and `error_variance`",
            {"covariance": MODEL, "error_variance": 0.05},
        ),
    ):
        own = timed(lambda o=options: source.mgk.krige("v", grid, **o).compute(), 3)[1]
        report(row, case, own, 120 * day, "")


def satellite(row, folder):
    data = xr.load_dataset(folder / "heaton_satellite.nc")
    values, tested = (
        data[name].transpose("x", "y").values.ravel() for name in ("train", "test_mask")
    )
    points, known = mesh(data.x.values, data.y.values), ~np.isnan(values)
    anomalies, targets = values[known] - np.nanmean(values), points[tested.astype(bool)]
    arguments = (20, 4, 0.1), points[known], anomalies, targets
    own, peer = in_turns(
        lambda: data.mgk.gp("train", mask="test_mask").compute(),
        lambda: peers.by_krigekit(*arguments),
        rounds=11,
    )
    report(row, "Heaton's satellite image, default `gp`", own, peer, "")


def models(row):
    points, axis = np.random.default_rng(0).random((5000, 2)), np.linspace(0, 1, 500)
    values, targets = field_at(points, MODEL, 1)[0], mesh(axis, axis)
    by_peer = functools.partial(peers.by_krigekit, PARAMETERS, points, values, targets)
    for case, structures in (
        ("5,000 points to 500 × 500, Matérn of ν = 1", Matern(0.1, 0.95, nu=1)),
        ("The same, ν = 2.5", Matern(0.1, 0.95, nu=2.5)),
        ("The same, two structures", Matern(0.2, 0.6) + Exponential(0.03, 0.35)),
        ("The same, `Spherical(0.3)`", Spherical(0.3, 0.95)),
    ):
        model = structures + Nugget(0.05)
        values = field_at(points, model, 1)[0]
        call = functools.partial(
            sites(points, values).mgk.gp, "v", {"x": axis, "y": axis}, covariance=model, mean=0
        )
        own, peer = in_turns(lambda call=call: call().compute(), by_peer)
        report(row, case, own, peer, *compare(model, points, values, targets, [call().v_mean]))


def filling(row):
    axis = np.arange(1000.0)
    cells, degrees = {"x": axis, "y": axis}, {"lon": 0.05 * axis, "lat": 10 + 0.05 * axis}
    for case, axes, structure, missing in (
        (
            "Filling 1,000 × 1,000, 10% missing, `Exponential(50)`",
            cells,
            Exponential(50, 0.95),
            0.1,
        ),
        ("The same, 30% missing", cells, Exponential(50, 0.95), 0.3),
        ("The same, `Matern(15)`", cells, Matern(15, 0.95), 0.3),
        ("The same at 0.05°, `Exponential(250 km)`", degrees, Exponential(250, 0.95), 0.3),
        ("The same at 0.05°, `Matern(75 km)`", degrees, Matern(75, 0.95), 0.3),
    ):
        model, points = structure + Nugget(0.05), mesh(axis, axis)
        whole = xmgk.random_field(xr.Dataset(coords=axes), model, realizations=1, seed=0)
        values = whole.squeeze(drop=True).transpose(*axes).values.ravel()
        known = np.random.default_rng(0).random(len(points)) > missing
        source = xr.DataArray(np.where(known, values, np.nan).reshape(1000, 1000), axes)
        post, own = timed(lambda s=source, m=model: s.mgk.gp(covariance=m, mean=0).compute())
        arguments = (50, 0.95, 0.05), points[known], values[known], points[~known]
        peer = timed(lambda arguments=arguments: peers.by_krigekit(*arguments), 3)[1]

        # A dense solve of the last corner's 110 cells a side is the global one for its 90.
        near, corner = known & (points.min(axis=1) >= 890), ~known & (points.min(axis=1) >= 910)
        places = points if axes is cells else on_sphere(mesh(*axes.values()))
        reference = peers.by_dense_solve(model, places[near], values[near], places[corner])
        departure = peers.departure(post.value_mean.values.ravel()[corner], reference)
        report(row, case, own, peer, f"{departure:.3f}")


if __name__ == "__main__":
    dask.config.set(num_workers=peers.THREADS)
    cases = {case.__name__: case for case in (defaults, satellite, models, filling)}
    names = [word for word in sys.argv[1:] if word in cases] or list(cases)
    folders = [Path(word) for word in sys.argv[1:] if word not in cases]
    row = table("Case", "xmgk", "krigekit", "Ratio", "xmgk's departure")
    for name in names:
        if name != "satellite":
            cases[name](row)
        elif folders:
            satellite(row, folders[0])
