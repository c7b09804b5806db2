"""Speed as a ratio to the peers in one run: two threads, warm, from the call to computed arrays."""

import sys

import dask
import gstools
import numpy as np
import peers
import xarray as xr
from harness import field_at, mesh, sites, table, timed

import xmgk

PARAMETERS = 0.1, 0.95, 0.05
MODEL = xmgk.Exponential(0.1, 0.95) + xmgk.Nugget(0.05)
CHECKED = 2000  # targets that are compared with a dense solve


def report(row, case, own, peer, *departures):
    row(case, f"{own:.3f} s", f"{peer:.3g} s", f"{peer / own:.3g}", *departures)


def compare(covariance, points, values, targets, means, noise=0.0):
    chosen = np.random.default_rng(0).choice(len(targets), CHECKED, replace=False)
    reference = peers.by_dense_solve(covariance, points, values, targets[chosen], noise)
    return [f"{peers.departure(np.ravel(mean)[chosen], reference):.3f}" for mean in means]


def one_field(row):
    points, axis = np.random.default_rng(0).random((5000, 2)), np.linspace(0, 1, 500)
    values, targets = field_at(points, MODEL, 1)[0], mesh(axis, axis)
    source, grid = sites(points, values), {"x": axis, "y": axis}
    (theirs, _), krigekit = timed(lambda: peers.by_krigekit(PARAMETERS, points, values, targets), 3)
    pykrige = timed(lambda: peers.by_pykrige(PARAMETERS, points, values, targets), 1)[1]
    for case, options in (
        ("5,000 points to 500 × 500", {}),
        ("The same by `Nearest(32)`", {"neighborhood": xmgk.Nearest(32)}),
    ):
        post, own = timed(
            lambda o=options: source.mgk.gp("v", grid, covariance=MODEL, mean=0, **o).compute(), 9
        )
        report(
            row,
            case,
            own,
            min(krigekit, pykrige),
            *compare(MODEL, points, values, targets, [post.v_mean, theirs]),
        )
    return [
        f"On one field krigekit took {krigekit:.1f} s and PyKrige {pykrige:.1f} s.",
        "`Nearest(32)` differs from krigekit by at most "
        f"{abs(post.v_mean.values.ravel() - theirs).max():.0e}.",
    ]


def daily_stations():
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 200)
    points = rng.random((1000, 2))
    values = np.where(rng.random((365, 1000)) < 0.05, np.nan, field_at(points, MODEL, 365))
    return points, values, {"x": axis, "y": axis}


def a_year(row):
    points, values, grid = daily_stations()
    targets, known = mesh(*grid.values()), ~np.isnan(values)
    calls = [
        lambda d=day, peer=peer: peer(PARAMETERS, points[known[d]], values[d, known[d]], targets)
        for peer in (peers.by_krigekit, peers.by_pykrige)
        for day in range(3)
    ]
    runs = [timed(call, 1) for call in calls]
    peer = 365 * np.median(np.reshape([seconds for _, seconds in runs], (2, 3)), axis=1).min()
    post, own = timed(
        lambda: sites(points, values).mgk.gp("v", grid, covariance=MODEL, mean=0).compute(), 3
    )
    departures = compare(
        MODEL, points[known[0]], values[0, known[0]], targets, [post.v_mean[0], runs[0][0][0]]
    )
    report(row, "1,000 stations × 365 days, 5% missing, to 200 × 200, `gp`", own, peer, *departures)

    source, options = (
        sites(points, np.exp(values)),
        {"quantiles": [0.05, 0.5, 0.95], "thresholds": [1]},
    )
    post, own = timed(lambda: source.mgk.krige("v", grid, covariance=MODEL, **options).compute(), 3)
    scores = source.isel(day=0).mgk.normal_score("v").v_score.values[known[0]]
    departure = compare(MODEL, points[known[0]], scores, targets, [post.v_latent_mean[0]])
    report(
        row,
        "The same by `krige`, with three quantiles and a probability",
        own,
        peer,
        *departure,
        "",
    )

    source = sites(points, np.maximum(values - 0.25, 0))
    own = timed(lambda: source.mgk.krige("v", grid, covariance=MODEL, **options).compute(), 3)[1]
    report(row, "The same by `krige`, with 60% zeros", own, peer, "", "")

    values = np.where(np.random.default_rng(1).random(values.shape) < 0.5, np.nan, values)
    known = ~np.isnan(values[0])
    post, own = timed(
        lambda: sites(points, values).mgk.gp("v", grid, covariance=MODEL, mean=0).compute(), 1
    )
    (theirs, _), peer = timed(
        lambda: peers.by_krigekit(PARAMETERS, points[known], values[0, known], targets), 3
    )
    departures = compare(MODEL, points[known], values[0, known], targets, [post.v_mean[0], theirs])
    report(row, "The same by `gp`, with half the values missing", own, 365 * peer, *departures)
    return []


def refinement(row):
    rng, model = np.random.default_rng(0), xmgk.Exponential(5, 1)
    axes = {"x": np.arange(96.0), "y": np.arange(192.0)}
    fine = {name: np.arange(4 * len(axis)) / 4 - 0.375 for name, axis in axes.items()}
    points, targets, noise = (
        mesh(*axes.values()),
        mesh(*fine.values()),
        rng.uniform(0.02, 0.3, 96 * 192),
    )
    values = field_at(points, model, 1)[0] + noise**0.5 * rng.normal(size=len(noise))
    source = xr.Dataset(
        {k: (("x", "y"), a.reshape(96, 192)) for k, a in (("v", values), ("error", noise))}, axes
    )
    post, own = timed(
        lambda: source.mgk.gp(
            "v", fine, covariance=model, error_variance="error", mean=0
        ).compute(),
        9,
    )
    (theirs, _), peer = timed(
        lambda: peers.by_krigekit((5, 1, 0), points, values, targets, noise), 3
    )
    # A dense solve of the western 60 columns is the global one for the western 30.
    near, west = points[:, 1] < 60, targets[:, 1] < 30
    means = post.v_mean.values.ravel()[west], theirs[west]
    departures = compare(model, points[near], values[near], targets[west], means, noise[near])
    report(row, "96 × 192 with an error variance per cell, refined 4 times", own, peer, *departures)
    return []


def filling(row):
    axis, model = np.arange(500.0), xmgk.Exponential(10, 0.95) + xmgk.Nugget(0.05)
    points = mesh(axis, axis)
    values = field_at(points, model, 1)[0]
    known = np.random.default_rng(0).random(len(points)) > 0.3
    source = xr.DataArray(np.where(known, values, np.nan).reshape(500, 500), {"x": axis, "y": axis})
    post, own = timed(lambda: source.mgk.gp(covariance=model, mean=0).compute())
    (theirs, _), peer = timed(
        lambda: peers.by_krigekit((10, 0.95, 0.05), points[known], values[known], points[~known]), 3
    )
    # A dense solve of the corner's 120 cells a side is the global one for its 90.
    near, corner = known & (points.max(axis=1) < 120), points[~known].max(axis=1) < 90
    means = post.value_mean.values.ravel()[~known][corner], theirs[corner]
    departures = compare(model, points[near], values[near], points[~known][corner], means)
    report(row, "Filling 500 × 500, 30% missing at random", own, peer, *departures)
    return []


def simulation(row):
    points, axis = np.random.default_rng(0).random((1000, 2)), np.linspace(0, 1, 500)
    values = field_at(points, xmgk.Exponential(0.1, 1), 1)[0]
    options = {"covariance": xmgk.Exponential(0.1, 1), "transform": None, "mean": 0, "seed": 0}
    own = timed(
        lambda: (
            sites(points, values)
            .mgk.simulate("v", {"x": axis, "y": axis}, realizations=20, **options)
            .compute()
        ),
        3,
    )[1]
    gstools.config.NUM_THREADS = peers.THREADS
    field = gstools.CondSRF(
        gstools.krige.Simple(gstools.Exponential(dim=2, var=1, len_scale=0.1), points.T, values)
    )
    # Its cost is linear in targets, and all of them would take it a quarter of an hour or more.
    field.set_pos([axis[::5], axis[::5]], "structured")
    runs = [timed(lambda seed=seed: field(seed=seed), 1)[1] for seed in range(20)]
    field.set_pos([axis[:1], axis[:1]], "structured")
    setup = timed(lambda: [field(seed=seed) for seed in range(20)], 1)[1]
    peer = setup + 25 * (sum(runs) - setup)
    report(row, "20 realizations, 1,000 points to 500 × 500, against GSTools", own, peer, "", "")
    return []


if __name__ == "__main__":
    dask.config.set(num_workers=peers.THREADS)
    row = table("Case", "xmgk", "Fastest peer", "Ratio", "xmgk's departure", "Peer's departure")
    cases = [
        case
        for case in (one_field, a_year, refinement, filling, simulation)
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]
    ]
    print("", *[note for case in cases for note in case(row)], sep="\n")
