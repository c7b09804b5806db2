"""What are soft data worth? 8 exact values and 80 intervals on a 21 × 21 grid, many times over.

Each interval is placed about its true value by a uniform draw, and the true value is then hidden.
Every realization is one step, so each method is a single call.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xmgk

WIDTH, model = 2.5, xmgk.Exponential(0.4, 1)
rng, axis = np.random.default_rng(0), np.linspace(0, 1, 21)
grid = {"y": axis, "x": axis}
truth = xmgk.random_field(grid, model, realizations=100, seed=0, method="lu").compute()
rank = xr.DataArray(rng.permutation(21 * 21).reshape(21, 21), dims=("y", "x"))
hard, soft, unseen = rank < 8, (rank >= 8) & (rank < 88), rank >= 88
low = truth.where(soft) - WIDTH * rng.random(truth.shape)
data = xr.Dataset({"z": truth.where(hard), "low": low, "high": low + WIDTH})

known = {"covariance": model, "mean": 0}
estimates = {
    "simple kriging": data.mgk.gp("z", **known).z_mean,
    "indicator kriging": data.mgk.indicator_krige(
        "z", thresholds=np.linspace(-2, 2, 9), covariance=model, soft=xmgk.Interval("low", "high")
    ).z_median,
    "moments": data.mgk.gp("z", soft=xmgk.Interval("low", "high", "moments"), **known).z_mean,
    "expectation propagation": data.mgk.gp("z", soft=xmgk.Interval("low", "high"), **known).z_mean,
}

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
x, y = np.meshgrid(axis, axis)
left.plot(x[hard], y[hard], "k^", label="exact")
left.plot(x[soft], y[soft], "o", fillstyle="none", label="interval")
left.set(xlabel="x", ylabel="y", aspect=1)
left.legend(loc="center left", bbox_to_anchor=(1, 0.5))
for name, estimate in estimates.items():
    errors = (estimate - truth).values[:, unseen]
    label = f"{name}: RMSE {np.sqrt(np.mean(errors**2)):.3f}"
    print(label)
    right.hist(errors.ravel(), np.linspace(-3, 3, 61), density=True, histtype="step", label=label)
right.set(xlabel="error where nothing was observed [prior sd]", ylabel="density", ylim=(0, 1.25))
right.legend()
figure.savefig("soft_data.png", dpi=90)
