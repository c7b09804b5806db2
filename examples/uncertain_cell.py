"""One cell with four uncertain corners: figure 5 of Schlegel, Korn and Scheuermann (2012)."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xmgk

cell = xr.DataArray([[1.0, 1], [0, -1]], {"y": [0, 1], "x": [0, 1]}, name="f")
fine = dict.fromkeys("yx", np.linspace(0, 1, 101))

figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharex=True, sharey=True, layout="constrained")
for (top, bottom), (scale, error) in zip(axes.T, [(0.2, 1), (0.2, 0), (0.7, 1)], strict=True):
    post = cell.mgk.gp(
        fine, covariance=xmgk.SquaredExponential(scale, 1), error_variance=error, mean=0
    )
    post.f_mean.plot(ax=top, vmin=-1, vmax=1, cmap="RdBu_r")
    post.f_variance.plot(ax=bottom, vmin=0, vmax=1, cmap="magma")
    top.set_title(f"scale {scale}, error variance {error}")
figure.savefig("uncertain_cell.png", dpi=90)
