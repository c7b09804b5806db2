"""How much rain falls on a region in a summer? Errors of nearby cells go together, so simulate."""

import matplotlib.pyplot as plt
import numpy as np

import xmgk

rain = xmgk.tutorial.open_dataset("north_american_rainfall")
rain["precip"] = (rain.precip / 10).assign_attrs(long_name="summer rainfall", units="mm")
colorado = {"lat": np.arange(37.05, 41, 0.1), "lon": np.arange(-109, -102.05, 0.1)}
options = {"error_variance": (rain.precip_se / 10) ** 2}
options["covariance"] = rain.mgk.fit("precip", **options)

maps = rain.mgk.simulate("precip", colorado, realizations=300, seed=1, **options).compute()
km3_per_mm = (6371 * np.radians(0.1)) ** 2 * np.cos(np.radians(maps.lat)) / 1e6
totals = (maps * km3_per_mm).sum(["lat", "lon"])
low, middle, high = totals.quantile([0.05, 0.5, 0.95]).values
post = rain.mgk.krige("precip", colorado, **options)
naive = float((post.precip_variance * km3_per_mm**2).sum() ** 0.5)
print(f"{middle:.1f} km³, 90% from {low:.1f} to {high:.1f}")
print(f"sd {float(totals.std()):.2f} km³; adding the cells' variances would give only {naive:.2f}")

figure = plt.figure(figsize=(13, 3.6), layout="compressed")
left, right = figure.subfigures(1, 2, width_ratios=[2.3, 1])
xmgk.plot(maps[:2], col="realization", stations=rain, ax=left.subplots(1, 2, sharey=True))
axes = right.subplots()
axes.hist(totals, 25, edgecolor="white")
axes.axvspan(low, high, color="0.9", zorder=0, label="90% interval")
axes.set(xlabel="total over Colorado [km³]", ylabel="realizations")
axes.legend()
figure.savefig("regional_total.png", dpi=100)
