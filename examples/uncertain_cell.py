"""One cell with four uncertain corners: figure 5 of Schlegel, Korn and Scheuermann (2012)."""

import numpy as np
import xarray as xr

import xmgk

cell = xr.DataArray([[1.0, 1], [0, -1]], {"y": [0, 1], "x": [0, 1]}, name="f")
fine = dict.fromkeys("yx", np.linspace(0, 1, 101))

posteriors = {
    f"scale {scale}, error variance {error}": cell.mgk.gp(
        fine, covariance=xmgk.SquaredExponential(scale, 1), error_variance=error, mean=0
    )
    for scale, error in [(0.2, 1), (0.2, 0), (0.7, 1)]
}
cases = xr.concat(posteriors.values(), "case").assign_coords(case=list(posteriors))
figure = cases.mgk.plot(col="case", panels=["mean", "sd"])
figure.suptitle("a cell with uncertain corners")
figure.savefig("uncertain_cell.png", dpi=100)
