"""Wrote the files in ``stored/``, with the code of release 0.1.0. They are never rewritten.

    git worktree add ../release 7e0bfd2
    PYTHONPATH=../release python tests/released/make.py

The tests take their inputs and questions from here, so that both ask the same.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import scipy.stats
import xarray as xr

import xmgk

STORED = Path(__file__).with_name("stored")
GRID = xr.Dataset(
    {"normal": ("x", [1.0, 2, 3, 4]), "length": ("x", [2.0, 2.5, 3, 3.5])},
    {"x": [1.0, 4, 7, 10], "y": [2.0, 5, 8]},
)
ROUGH = xmgk.Exponential(4, 0.9) + xmgk.Nugget(0.1)
IN_TIME = xmgk.Matern(np.timedelta64(36, "h"), 1, 0.8, along="time")
REGIONS = xmgk.Local(None, (((2.0, 5.0), ROUGH), ((8.0, 5.0), xmgk.Spherical(6, 1))))


def stations():
    """Four days at 48 stations, with gaps and without ties. `wet` is 0 at a third of them."""
    rng = np.random.RandomState(1)  # its stream is the same in every NumPy
    x, y = 10 * rng.rand(2, 48)
    phase = 6 * rng.rand(4, 1)
    field = np.sin(x / 2 + phase) + np.cos(y / 2 - phase) + 0.3 * rng.randn(4, 48)
    v = np.where(rng.rand(4, 48) < 0.06, np.nan, 3 * np.exp(field / 2))
    both, gap = ("time", "station"), np.where(np.isnan(v), 1, np.nan)
    return xr.Dataset(
        {
            "v": (both, v, {"units": "mm", "long_name": "rain"}),
            "wet": (both, np.maximum(v - 2.3, 0), {"units": "mm"}),
            "normal": ("station", (x + 2) / 3),
            "length": ("station", (x + 11) / 6),
            "weight": ("station", 0.5 + rng.rand(48)),
            "low": (both, 1.5 * gap),
            "high": (both, 4.5 * gap),
            "pdf": ((*both, "amount"), gap[..., None] * [0, 2, 1, 0]),
        },
        {
            "time": xr.date_range("2020-01-30", periods=4),
            "amount": [1.0, 2, 4, 6],
            "x": ("station", x),
            "y": ("station", y),
            "z": ("station", rng.rand(48)),
        },
    )


def posteriors():
    source = stations().drop_vars("z")
    rain = source.assign(v=source.wet)
    given = xr.Dataset({"normal": ("farm", [1.0, 2.5, np.nan])})

    def krige(data=source, covariance=ROUGH, **options):
        return data.mgk.krige("v", GRID, covariance=covariance, **options)

    return {
        "fitted": krige(covariance=None, quantiles=[0.1, 0.9], thresholds=[3]),
        "zeros": krige(rain),
        "bounded": krige(transform=xmgk.NormalScore("weight", (0, 20))),
        "background": krige(mean="normal"),
        "pooled": krige(transform=xmgk.NormalScore(pool="time")),
        "pooled_by_month": krige(transform=xmgk.NormalScore(pool="time.month")),
        "distribution": krige(transform=scipy.stats.gamma(3, scale=1.2)),
        "local": krige(covariance=xmgk.Local(xmgk.Exponential(), 2)),
        "space_time": krige(covariance=ROUGH * IN_TIME),
        "folds": source.mgk.cross_validate("v", 3, covariance=ROUGH),
        "gp": source.mgk.gp("v", GRID, error_variance=0.05),
        "gp_background": source.mgk.gp("v", GRID, covariance=ROUGH, mean="normal"),
        "gibbs": source.mgk.gp("v", GRID, covariance=xmgk.Gibbs("length", 2), error_variance=0.1),
        "predict": source.isel(time=0, drop=True)[["v", "normal"]].mgk.predict("v", given),
    }


def answers(post):
    truth = (1.1 * post.v_mean - 0.2).drop_attrs().reset_coords(drop=True)
    asked = {
        "quantiles": post.mgk.quantile([0.001, 0.2, 0.5, 0.95]),
        "below": post.mgk.prob_below([0, 1, 3, 7]),
        "above": post.mgk.prob_above([0, 1, 3, 7]),
        "above_truth": post.mgk.prob_above(truth),
        **post.mgk.score(truth, level=0.3),
    }
    return xr.Dataset({name: array.reset_coords(drop=True) for name, array in asked.items()})


def going_back(scores):
    moved = scores.assign(v_score=scores.v_score.copy(data=1.5 * scores.v_score.values + 0.1))
    asked = {"same": scores.mgk.back_transform(), "moved": moved.mgk.back_transform()}
    return xr.Dataset(asked).reset_coords(drop=True)


def given_options():
    """Options of `krige` that leave nothing to fit."""
    solid = xmgk.Spherical((8, 5, 2), 1, azimuth=20, dip=10, rake=30)
    return {
        "exponential": {"covariance": xmgk.Exponential(4, 1)},
        "spherical": {"covariance": solid, "coords": ("x", "y", "z")},
        "gaussian": {"covariance": xmgk.Gaussian((1.5, 1), 1, azimuth=30)},
        "squared_exponential": {"covariance": xmgk.SquaredExponential(0.8, 1)},
        "matern": {"covariance": xmgk.Matern(2, 1, 1.2)},
        "nugget": {"covariance": xmgk.Nugget(1)},
        "gibbs": {"covariance": xmgk.Gibbs("length", 0.8) + xmgk.Nugget(0.2)},
        "sum": {"covariance": ROUGH},
        "product": {"covariance": ROUGH * IN_TIME},
        "local": {"covariance": REGIONS},
        "normal_score": {"transform": xmgk.NormalScore("weight", (0, 20), "time.month")},
        "plain_normal_score": {"transform": xmgk.NormalScore()},
        "patches": {"neighborhood": xmgk.Patches(48, 90)},
        "nearest": {"neighborhood": xmgk.Nearest(12, 6, 2, 4)},
        "global": {"neighborhood": xmgk.Global()},
        "interval": {"soft": xmgk.Interval("low", "high")},
        "density": {"soft": xmgk.Density("pdf", "amount", "moments")},
    }


def open_options():
    """Options of `krige` that start a fit, whose result a later release may improve."""
    return {
        "open": {"covariance": xmgk.Matern((None, None), azimuth=None) + xmgk.Nugget()},
        "open_local": {"covariance": xmgk.Local(xmgk.Exponential(), 2)},
    }


def fitted_options():
    fit = stations().drop_vars("z").mgk.fit
    return {
        "fitted": {"covariance": fit("v")},
        "fitted_to_values": {"covariance": fit("v", transform=None), "transform": None},
        "fitted_local": {"covariance": fit("v", xmgk.Local(xmgk.Exponential(), 2))},
    }


def kriged(options):
    source, target = stations(), GRID.assign_coords(z=[0.5])
    if "coords" not in options:
        source, target = source.drop_vars("z"), GRID
    post = source.mgk.krige("v", target, **{"covariance": ROUGH, **options})
    return [post[name].values.ravel().tolist() for name in ("v_mean", "v_variance")]


def parameters(value):
    """A model in JSON's types, by the release's public attributes and not by its stored format."""
    if isinstance(value, tuple):
        return [parameters(item) for item in value]
    if isinstance(value, np.timedelta64):
        return {"seconds": value / np.timedelta64(1, "s")}
    if not isinstance(value, xmgk.Covariance | xmgk.Local):
        return value
    kind = type(value).__name__
    stationary = ["scale", "variance", "azimuth", "dip", "rake", "along"]
    names = {
        "Sum": ["parts"],
        "Product": ["parts"],
        "Local": ["covariance", "regions"],
        "Nugget": ["variance", "along"],
        "Gibbs": ["scale", "variance"],
        "Matern": [*stationary, "nu"],
    }.get(kind, stationary)
    return {"class": kind} | {name: parameters(getattr(value, name)) for name in names}


def main():
    STORED.mkdir()  # fails if the files are there
    results = {kind: post.compute() for kind, post in posteriors().items()}
    results["normal_score"] = stations().drop_vars("z").mgk.normal_score("v")
    covariances = {}
    for kind, result in results.items():
        result.to_netcdf(STORED / f"{kind}.nc")
        stored = xr.load_dataset(STORED / f"{kind}.nc")
        ask = going_back if kind == "normal_score" else answers
        ask(stored).to_netcdf(STORED / f"{kind}_answers.nc", format="NETCDF3_64BIT")
        if kind not in ("normal_score", "predict"):
            covariances[kind] = parameters(stored.mgk.covariance())

    fitted = fitted_options()
    classes = {name: item for name in xmgk.__all__ if isinstance(item := vars(xmgk)[name], type)}
    pickles = {"classes": classes, **given_options(), **open_options(), **fitted}
    expected = {
        "covariances": covariances,
        "fitted": {name: parameters(options["covariance"]) for name, options in fitted.items()},
        "kriged": {name: kriged(options) for name, options in (given_options() | fitted).items()},
    }
    for name, value in pickles.items():
        (STORED / f"{name}.pickle").write_bytes(pickle.dumps(value))
    (STORED / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
