"""The tuning constants of the fit, each with its reason.

After a change, run ci/benchmarks/accuracy.py, which gives the held-out scores, the time and the
chosen model on real data. It fits by likelihood only: tests/methods/test_fit.py checks the fit to
a variogram, and tests/methods/test_fragile_fits.py the warnings. The sample's size and screening
have their constants in sampling.py and screening.py, and the likelihood's in engine/tuning.py.
"""

# The choice of form (selection.py)

#: The Matérn ν that are tried in turn after the exponential, which has 0.5.
SMOOTHER_NUS = (1.0, 1.5, 2.5)
#: The log-likelihood that another family must gain. It adds no parameter, so BIC would ask for
#: nothing, but a model that is too smooth does more harm than one that is too rough.
FAMILY_PENALTY = 1.0
#: The ratio of scales from which anisotropy changes which observations are the best neighbors.
STRONG_ANISOTROPY = 5.0
#: A nugget below this share of the sill is dropped from a rough model, if that fits no worse.
SMALL_NUGGET = 0.01
#: Starts for the next ν. The scale shortens by this power of what would keep neighbors as unlike
#: as they were, and the nugget takes this share of that unlikeness.
SMOOTHER_STARTS = ((1.0, 0.01), (0.5, 0.3), (0.15, 0.7))
#: A rotated model is tried with its major scale longer, and its minor one shorter, by the first
#: factor, and starts within the second. From equal scales, there would be no slope in the angle.
TRIAL_ELONGATION, MOST_START_ELONGATION = 1.3, 2.0
#: In a large sample, a rotated model is dropped if its start gains less than this of its penalty.
START_SHARE_OF_PENALTY = 1 / 3
#: A zonal model is tried if the data's centroid is within so many Earth radii of the Earth's
#: center: for a cap, from a radius of 2,200 km. In a smaller region, parallels are nearly straight.
WIDESPREAD_CENTROID = 0.97
#: Starts for a layered model: scales as shares of each axis's extent, so units do not matter.
START_EXTENT_SHARES = (1 / 16, 1 / 3)
#: Starts for a second structure (longer, much longer, shorter): its scale over the first's, its
#: share of the first's variance, and the factor on the first's scale.
NESTED_STARTS = ((4, 0.5, 0.6), (10, 0.3, 0.9), (0.1, 0.05, 1.5))

# A factor along a covariate (terrain.py)

#: Starts for its scale, in standard deviations of the covariate.
TERRAIN_START_SCALES = (2, 8, 32, 128)
#: When neighbors are chosen, the covariate's range counts as so many spacings of the stations.
TERRAIN_SPACINGS = 4

# Starts and bounds (parameters.py, fitter.py)

#: The longest scale, in extents of the data. Beyond it, only variance / scale shows in the data.
LONGEST_SCALE = 20.0
#: The shortest scale is the spacing over this. Below it, a structure looks like a nugget.
SHORTEST_SCALE_DIVISOR = 100
#: A nugget starts with this much of the variance that another structure starts with.
NUGGET_START_WEIGHT = 0.15
#: The likelihood has local maxima, so the optimizer starts from the best of a coarse grid: these
#: shifts in the logarithm of all scales, and of the last one alone, which finds thin layers.
SCALE_SHIFTS, ANISOTROPIC_SCALE_SHIFT, LAST_SCALE_SHIFTS = (-2.4, -1.2, 0, 1.2), 2.4, (0, -3, -6)

# The pilot (fitter.py)

#: The observations on which models are drafted, and the least sample for which that saves time.
PILOT, LEAST_FOR_A_PILOT = 2_000, 3_000

# The optimizer (fisher_scoring.py)

#: For finite differences: far above the rounding of the likelihood, and far below any real step.
DIFFERENCE_STEP = 1e-4
#: No parameter's logarithm moves further in one step, since the curvature holds only nearby.
LONGEST_STEP = 2.0
#: Damping by this share of its gradient limits the step of a parameter with almost no information.
SLOPE_DAMPING = 1 / 8
#: After a longer step, the curvature that it met is no guide to the next.
LONGEST_SECANT = 1.0
#: A step that would gain less log-likelihood is not taken. One standard error is worth 0.5.
CONVERGED_GAIN = 0.005
#: In a large sample, nor is one that gains less for each value: no prediction would show it.
CONVERGED_GAIN_PER_VALUE = 2e-5
#: A draft ends sooner, since chance moves the pilot's optimum by about 0.5 for each parameter.
DRAFTED_GAIN = 0.1
#: Even after a step that gained just as a perfect one would, the next may gain this share of that.
LEAST_NEXT_GAIN = 0.05
#: Once gains are falling, all further steps together are taken to gain at most so many of the last.
HOPED_STEPS = 4
#: Limits on the time of a fit that does not converge: steps, and tries at each with more damping.
MOST_STEPS, MOST_TRIES = 60, 8

# Several variables (coregionalization.py). Checked by ci/benchmarks/cokriging.py.

#: Of the prior of each parameter: a logarithm, or an entry of U for standardized variables.
JOINT_PRIOR_SD = 2.0
#: No parameter moves further than this from its start.
JOINT_MOST_MOVE = 12.0
#: The observations on which the fit of a sample over twice as large is drafted.
JOINT_PILOT = 2000
#: A step that would gain less log-likelihood, in all or for each value, is not taken.
JOINT_GAIN, JOINT_GAIN_PER_VALUE = 0.05, 3e-4
#: More than `SLOPE_DAMPING`, since with so many parameters steps overshoot more.
JOINT_SLOPE_DAMPING = 1 / 4
#: A term starts with at least this share of the sill, since a secondary may need it.
LEAST_TERM_SHARE = 0.01
#: A second structure starts with this share, and the best of these scales, in extents of the data.
ADDED_SHARE, ADDED_SCALES = 0.1, (1 / 300, 1 / 60, 1 / 12, 1 / 2)

# The variogram (objectives.py)

#: All pairs among a step's first so many points show the long lags. Each later point is paired
#: with its nearest neighbors only, for the short lags. The last number bounds the memory.
ALL_PAIRS_OF, PAIRED_NEIGHBORS, MOST_PAIRS = 700, 12, 2_000_000
#: The model is averaged over so many of a bin's pairs, since it is not linear across a bin.
PAIRS_PER_BIN = 48

# The warnings (review.py)

#: The log-likelihood by which a model must beat a pure nugget. Chance alone gives about 1.
LEAST_GAIN_OVER_NUGGET = 3.0
#: A model that loses so much log-likelihood per observation to a pure nugget is too smooth.
CONTRADICTING_LOSS = 0.5
