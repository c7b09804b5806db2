"""Covariances, Cholesky factors and the kriging equations.

Each module uses the symbols of those before it: `kernel`, `cholesky`, `right_hand_sides`, `system`,
then `prediction` and `leave_one_out`. `patch_loop` calls them in that order, and keeps in
`shared_covariances` what steps with different errors have in common.

Beside the patches, `windows` fills a grid's gaps from the matrices of `precision`, and `expansion`
sums covariances by dual weights. `vecchia` approximates K⁻¹, for fits, drifts and those weights;
`station_information` does so for the offsets of stations.
"""
