"""The constants that trade speed against closeness to kriging with all data.

They stand in the engine's folder because compiled code holds their values, and its cache is renewed
when a file of that folder changes. Each section names the scripts in ci/benchmarks that show the
effect of a change. The limits that closeness.py must keep to are in docs/method.md.
"""

import math
from typing import NamedTuple

# ---- Which kind of solve. Checked by speed.py (a_year, filling) and scale.py (growth).

#: Up to this many locations, one exact system of them all is cheap, and is the default.
GLOBAL_LIMIT = 500
#: The same for a model with a factor along terrain. Under a product, near observations hardly
#: screen off far ones, so patches stay 0.1 sd from the exact solution.
TERRAIN_LIMIT = 2_000

#: Up to this many locations, a source is a network of stations: it fits in any halo, and many steps
#: share a chunk, so that downdating pays. The number of steps itself must not decide that, since a
#: step does not depend on the others.
NETWORK = 20_000

# ---- How many observations a patch takes. Checked by closeness.py, and by speed.py (one_field).


class Effort(NamedTuple):
    """What a patch needs to stay near the global solution. See `NeighborRule`."""

    most_locations: int  #: in and around a patch; a patch with more is halved
    nearest: int  #: how many observations it takes by distance alone
    with_spares: int  #: the same, if it must still serve when some of them are missing
    capacity: int  #: how many it may hold in the end
    least_gain: float  #: the relative fall in variance that is worth one more
    most_tightening: float  #: the largest factor by which gains so far lower `least_gain`
    ends_early: bool  #: whether gains fall steadily with distance, so that a search may stop
    variance_slack: float = 0.0  #: the share by which leaving out far members may raise a variance
    window_departure: float = 0.0  #: the most for gaps that are filled by windows; 0 for none
    #: A patch lies in a gap, and lowers its least gain, if the last of its `nearest` is so many
    #: typical diagonals away. Amid even data that is about 0.4.
    gap_distance: float = math.inf


#: Under a rough model the nearest observations screen off the others, so few are needed.
ROUGH = Effort(
    most_locations=32,
    nearest=48,
    with_spares=76,
    capacity=768,
    least_gain=5e-5,
    most_tightening=50.0,
    ends_early=True,
    variance_slack=0.001,
    window_departure=0.02,
    gap_distance=0.5,
)
#: Large sources are mostly grids, with few targets to a cell, where choosing costs the most.
ROUGH_AND_LARGE = ROUGH._replace(
    most_locations=64, nearest=80, with_spares=160, most_tightening=12.0, variance_slack=0.002
)
#: Under a product of space and time, the nearest screen less. Checked by ensembles.py.
IN_TIME = ROUGH._replace(
    most_locations=64, nearest=128, with_spares=256, least_gain=2e-6, gap_distance=math.inf
)
#: Smooth models screen less, but may depart more. Their far members matter to the mean alone.
SMOOTH = Effort(
    most_locations=32,
    nearest=56,
    with_spares=112,
    capacity=1024,
    least_gain=3e-4,
    most_tightening=10.0,
    ends_early=True,
    variance_slack=0.002,
    window_departure=0.04,
)
#: A kink, as at the spherical model's range, gives small weights to a great many observations.
KINKED = Effort(
    most_locations=128,
    nearest=256,
    with_spares=512,
    capacity=1536,
    least_gain=8e-7,
    most_tightening=1.0,
    ends_early=False,
    variance_slack=0.002,
)

# ---- The choice by variance reduction. Checked by closeness.py: its clusters, gaps and 3-D.

#: The total gain past which the least gain falls: where the nearest observations left much to gain,
#: many small gains add up too. In three dimensions they leave more as a matter of course.
TYPICAL_GAIN, TYPICAL_GAIN_IN_3D = 0.008, 0.04
#: Large patches and those in gaps are few, so they can afford a least gain so many times lower.
MOST_TIGHTENING_BY_SIZE = 6.0
#: A search ends at a distance where a trial datum would gain less than this many least gains.
EARLY_END_GAINS = 2.0
#: A trial datum counts as so many observations, since several together average a nugget away.
TRIAL_COUNT = 8
#: The first trial is at least this share of a typical patch's diagonal away.
FIRST_TRIAL = 0.25
#: The squared distance grows by this factor from trial to trial, so that few are needed.
TRIAL_GROWTH = 2.5
#: Gains are relative to at least this share of the sill, or exact data under a smooth model would
#: never be enough.
LEAST_VARIANCE = 1e-6
#: A variance that needs more than this share of the members takes all, which spares a solve.
MOST_FOR_VARIANCE = 0.85
#: The most candidates of one round, which bounds the workspace.
MOST_CANDIDATES = 4096
#: Test points lie at these shares of a patch's edge. They are off any regular lattice, since a test
#: point on an exact datum has no variance to lose.
TEST_POSITIONS = 0.071, 0.513, 0.937

# ---- The size of patches. Checked by speed.py (one_field, refinement) and closeness.py.

#: How far a patch's weight reaches past each side of its cell, as a share of the edge. More gives
#: a gentler blend, but more targets are then predicted twice.
OVERLAP = 0.05
#: How far past each side locations count towards halving a cell. It exceeds `OVERLAP`, so that
#: a patch holds every datum that it covers.
MARGIN = 0.25
#: Evenly spread data fill a typical patch to this share of `Effort.most_locations`: near the limit,
#: where a factor serves the most targets, but seldom over it.
TYPICAL_FILL = 0.8
#: The radius spans at least so many diagonals of a patch. A neighbor must be within the radius of
#: the whole patch, so the search loses one diagonal.
DIAGONALS_PER_RADIUS = 4
#: Runs of this many points or fewer are quicker to scan than to halve.
LONGEST_SCAN = 24
#: The nearest are first sought within this multiple of the squared distance of the last patch.
FARTHER_THAN_LAST = 1.4

# ---- The radius. Checked by closeness.py (gaps), and by scale.py (growth) for memory.

#: The default radius, in practical ranges. Data beyond the range still act through those between.
RADIUS_IN_RANGES = 1.5
#: The most that the default radius spans in a source larger than `NETWORK`, in mean spacings, by
#: the dimensions that the source fills. That keeps a halo to about half a million locations.
WIDEST_HALO = {1: 250_000, 2: 400, 3: 48}
WIDEST_HALO_ABOVE_3D = 24

# ---- Steps with gaps. Checked by closeness.py (5% and 50% missing) and speed.py (a_year).

#: A step that lacks more than this share of a patch's observations chooses its own. Downdating
#: costs a row for each one missing, and leaves the step with too few.
MOST_MISSING = 0.2
#: Observations that a member screens off start to matter when it is missing. So a factor that is
#: to be downdated takes `Effort.with_spares`, and divides the typical gain by this.
SPARE_TIGHTENING = 3
#: The rows of right-hand sides that are predicted together, which bounds the workspace.
BATCH_ROWS = 1024

# ---- Steps with errors of their own. Checked by everyday.py (defaults).

#: Their observations are set end to end, up to so many.
MOST_END_TO_END = 2**18
#: For a patch, covariances are kept between so many places and so many tiles of its targets.
SHARED_SLOTS, SHARED_TILES = 248, 256

# ---- Dual weights under a kinked model. Checked by closeness.py and everyday.py (models).

#: Steps of conjugate gradients. The patches then have about a tenth as much to get wrong.
DUAL_ITERATIONS = 2
#: Patches for what is left need only get the variance right.
AFTER_DUAL = ROUGH._replace(nearest=38, least_gain=1e-4, most_tightening=1.0, gap_distance=math.inf)
#: With more observations within its range, summing them all costs a target more than patches do.
MOST_IN_RANGE = 6_000

# ---- Gaps in a regular grid. Checked by everyday.py (filling).

#: The side of a core, in nodes. Larger cores share more margin, but their cost grows with the cube.
CORE = 8
#: A window with more nodes, or with a larger share missing, costs more than patches do.
MOST_WINDOW_NODES, MOST_MISSING_IN_WINDOW = 600, 0.6
#: The margin is the least with which most of so many trial windows, with this share missing, keep
#: to this share of the departure allowed. Then hardly a core of scattered gaps exceeds it.
TRIAL_WINDOWS, TRIAL_MISSING, TRIAL_DEPARTURE = 5, 0.3, 0.75
#: A core whose bound is under this many times that allowed gets a second try. Beside a wide gap it
#: is more, and no margin would do.
NEAR_MISS = 2.5
#: What lies outside a window is gauged by a ring of nodes this wide, and by single points at these
#: multiples of its size. Those are off the lattice, so that none falls on a node across a pole.
WINDOW_RING, FAR_RINGS = 2, (0.93, 2.71)
#: Cells within a band of latitudes differ in width by at most this factor.
BAND_RATIO = 1.2

# ---- Gaps that windows leave. Checked by closeness.py (clouds) and everyday.py (satellite).

#: The side of a square in nodes, and the most that its height plus its width may be, in radii.
SQUARE, WIDEST_SQUARE = 32, 0.7
#: With no more observations in a square, an ordinary patch is as large.
FEWEST_FOR_A_RIM = 64
#: A square with more gaps is quartered, since each costs the square of the rim's size.
MOST_GAPS = 192
#: The rim of a patch's own gaps is so many nodes deeper than a window's margin, since most gaps of
#: a window are not at the side of its core.
RIM_PAST_MARGIN = 1.2
#: In margins: how far a hole is followed past a patch's own gaps, and how deep the rim is there.
SHORE_REACH, FURTHER_RIM = 2, 0.5
#: A gap's weight as a test point is the square of this plus the share of other gaps around it.
LEAST_OPENNESS = 0.05
#: The most members, which a rim under a large nugget needs.
RIM_CAPACITY = 1536
#: Where a rim leaves less than this to gain, the least gain is higher, by at most the factor.
RIM_TYPICAL_GAIN, RIM_LOOSENING = 0.0035, 3.0

# ---- Lasting offsets of stations. Checked by ensembles.py (offsets).

#: Up to this many locations, they are estimated apart. Each chunk then reads all those.
OFFSETS_LIMIT = 250_000
#: Their precision matrix is dense, and each chunk of targets inverts it.
OFFSETS_MOST_STATIONS = 2_000
#: Of block Vecchia. With half the neighbors, the offsets alone would use up the departure allowed.
OFFSETS_GROUP, OFFSETS_NEIGHBORS = 128, 256
#: The columns that are kriged for their error. Stations far apart share one, since a target
#: depends on only one of them.
OFFSETS_COLUMNS = 32

# ---- Cokriging. Checked by cokriging.py (closeness).

#: One exact system holds at most so many locations times variables.
JOINT_LIMIT = 1000
#: Variables screen each other less than one does itself, so a default patch has at least this
#: `Effort.most_locations` and `Effort.nearest`, for each variable.
JOINT_LOCATIONS, JOINT_NEAREST = 60, 68
#: The neighbors that it takes of every variable lie between these. A trial on so many even points
#: finds how many keep one target within this departure, in posterior sd.
FEWEST_OF_EACH, MOST_OF_EACH, JOINT_TRIAL_POINTS, JOINT_TRIAL_DEPARTURE = 48, 200, 600, 0.025
#: The neighbors that a patch needs, over those of a target in its middle.
PATCH_OVER_POINT = 2.5
#: The locations in and around a patch whose size the user gave, as a share of that size.
FULLEST = 0.9
#: The primary and its secondaries together. It bounds the search's stack.
MOST_VARIABLES = 16
#: A value of the primary has one partner of each secondary. The nearest 1 in so many have so many:
#: where the primary is sparse they weigh much, and one partner would pass on its own noise.
PARTNERS = 4
#: If the primary's neighbors span at most this many times the area of the nearest points, their
#: partners stand for all secondaries among them. Trying each of those would cost the most of all.
WIDEST_RING = 12.0

# ---- Block Vecchia. Checked by accuracy.py, whose models are fitted.

#: The first points form one exact system: they are far apart, and carry the long ranges.
VECCHIA_FIRST = 128
#: The points of a later group, which share the cost of one factor.
VECCHIA_GROUP = 16
#: The earlier points on which a group is conditioned. With the group, at most `VECCHIA_FIRST`.
VECCHIA_NEIGHBORS = 40

# ---- Expectation propagation. No benchmark has soft data: tests/methods/test_soft.py checks these.

#: The most observations in and around a patch, each of whose sweeps inverts a dense matrix.
EP_MOST_LOCATIONS = 128
#: The neighbors of each soft datum that join its patch's system, for data at the patch's sides.
EP_NEIGHBORS = 16
#: The share of an update that is taken. Whole updates of all data at once can oscillate.
EP_DAMPING = 0.7
#: Sweeps end when no cavity mean moves by this many of its sd, or after so many.
EP_TOLERANCE, EP_MOST_SWEEPS = 1e-5, 60
