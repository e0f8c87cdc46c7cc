"""Every constant of the model. docs/algorithm.md has the same table, and a test holds it to this one.

A *ramp* is a pair, from no effect to full effect, so that no single point can tip a result. The constants that other
modules keep for themselves are sizes of blocks and samples, limits of loops, and allowances for rounding.
"""

# Segments
SHORTEST_GAP = 0.15  # Days; a shorter gap never starts a segment.
LONGEST_NIGHT = 0.8  # Days; a longer run is a spacecraft's.
DAYLIGHT = 0.3  # Days; a longer pause ends such a run.
LONGEST_QUARTER = 100.0  # Days; after so long, any jump at a gap starts a segment.
SHORTEST_QUARTER = 80  # Days; cameras that are away at such a gap are compared over so long after it.
NEAR_GAP = 40  # The points on each side of a gap in which a jump is sought.
ABRUPT = 6.0  # Before that, the cameras must jump apart by this many times their drift.
SURE_CHANGE = 5.0  # Sigma; a change that all cameras see by so much is the star's.

# Levels
RELATIVE_FLUX = 0.1  # Flux with no unit is relative already if its median is so near 1.
NORMALISED = 0.1  # Labelled segments were normalised apart if every median is within this share of its spread of 1.
SCALE_ERROR = 0.01  # The width of the prior on a level, for relative flux and for magnitudes.
LEVEL_FREEDOM = 3.0  # The degrees of freedom of Student's t, for that prior and for the points.
# Ramp; relative flux whose levels would change by less keeps them, and gets offsets alone.
LEVEL_CHANGE = (0.005, 0.01)
GREAT_RANGE = 4.0  # Positive flux that varies by a larger factor is fitted in its logarithm.

# The grid
# Cameras that are over twice as slow as the rest set the cadence only with this share of the weight.
SPARSE_SHARE = 0.1
ENOUGH_OVERLAP = 0.8  # For cameras that take turns, cells widen to this share of the overlap that is attainable.
MOST_IN_CELL = 12  # They do not widen if a cell, or one visit, would hold more exposures of every camera.
FEWEST_CELLS = 8  # They widen no further than to leave so many.
STEADY_STAR = (4.0, 0.2)  # Nor beyond where the variogram exceeds these multiples of its first and of its last value.
# Lags within a cell are allowed for if the merged curve's steps are so correlated, two cadences apart.
SMOOTH_STAR = 0.1

# Noise
ERRORS_CHANCE = 1e-05  # Quoted errors stand while the scatter has more than this chance under them.
ERRORS_TOLERANCE = 0.1  # They also stand while they are right to this share.
ALONE_TOLERANCE = 3.0  # A camera alone keeps errors that are right to this factor, since its scatter holds the star.
# Cameras get one factor on their errors while their scatters have more than this chance under it.
EQUAL_NOISE_CHANCE = 0.001
FEW_POINTS = (5, 30)  # Ramp; with fewer points in a segment, a camera borrows its noise from all its others.
FEWEST_STEPS = 8  # A camera that shares fewer steps with others is judged by its own scatter.
CALM_STEP = 4.0  # Sigma; a larger step from point to point does not count as noise.
NOISE_DAMPING = 4.0  # The points by which the cameras' own scatter counts, in splitting noise between them.
OWN_FREEDOM = 0.4  # The degrees of freedom of a point, in a camera's own scatter.
STEP_FREEDOM = 0.55  # The same, in the steps of the differences.
ROUGHNESS_FREEDOM = 0.45  # The same, in the third differences that show changes of noise.
NOISE_CHANGES = (2.0, 0.2)  # The expected numbers of small changes of noise, and of leaps, in a segment.
UNSTEADY_ODDS = (2.0, 6.0)  # Ramp; the log odds against steady noise at which it may change.
OUTLIER_CHANCE = 0.002  # The density of outliers, beside Gaussian noise, where noise and the star are learned.

# Outliers and jumps
WILD_STEP = 6.0  # Sigma; a larger step is left out when fast trends are fitted.
EVENT_SEEN = 3.0  # Sigma; if the other cameras moved by so much too, a point is no outlier.
MOST_CONTRAST = 50  # The greatest ratio of a flare's heights in two cameras.
ONE_PASSBAND = 5  # So many other cameras that agree leave no room for such colour.
LONGEST_FLARE = 30  # Cadences for which a flare is followed.
MOST_IN_EVENTS = 0.1  # The greatest share of the cadences that flares may take from the fit.
LAPSE_SIGMA = 10.0  # Sigma; a run of points that is so far from its camera's usual differences is a lapse.
LAPSE_CONTRAST = 5.0  # That is, if its camera's flux has moved this many times as far as the others'.
# Ramp; the significance at which an unflagged jump enters as a step. Beyond, it is a mask update.
JUMP_SIGMA = (6.0, 9.0)
MOST_JUMPS = 20  # The most that are sought in a camera.
JUMP_NOISE = 1.3  # The factor by which noise beside a jump may seem raised without counting against it.

# All learned sizes
FAMILY_WIDTH = 1.2  # The width of the log variance of a family: all trends, one shape of drift, or the gains.
TAIL_SLOPE = 7.0  # The slope that the log density of any factor tends to, far above its centre.
DETECTION = 2.5  # Sigma; drift, gains and shared noise enter when the data show so much.
TOLERANCE = 0.02  # Learning has converged when a step would gain less than this for each factor.
MANY_FACTORS = 60  # The tolerance grows as the cube of their number over this, up to fivefold: many average out.

# Trends
KIND_WIDTH = 0.7  # The width of the log variance of one kind of trend, about that of all.
# Ramp; the chi-square that trends explain, beyond the drift, at which the differences support them.
SUPPORT = (1000.0, 30000.0)
AMPLIFICATION = (10.0, 20.0)  # Ramp; the amplification at which trends count as shared.
TRUST_ODDS = (12.0, -10.0)  # The log odds that the merged curve must give, with no support and with full support.
ODDS_RAMP = 3.0  # The log odds on each side of those, over which trust goes from none to full.
# Ramp; when trends explain this many times more than drift adds, that drift is their own error.
TREND_ERROR = (1000.0, 3000.0)
PLAIN_ODDS = (12.0, 20.0)  # Ramp; the log odds at which a trend's shape is plain in the merged curve.
BEYOND_ERRORS = (4.0, 9.0)  # Ramp; such a shape widens the errors when it has this many times their variance.
LOOSE = 2.5  # Users are warned when uncertain weights make `flux_err` this many times `white_err`.

# Drift
KNOT_INTERVALS = 64  # The intervals between evenly spaced knots.
KNOT_GAP = 2  # A gap of so many of those has a knot on each side.
# Further knots after the start and after each pause, in shares of the segment.
CLOSE_KNOTS = (0.002, 0.005, 0.01, 0.024)
DRIFT_ORDERS = 4  # The Legendre terms in a stretch, the level included.
ALL_POLYNOMIALS = 1200  # The most such terms of all cameras. Past it, the highest orders go.
ALL_COSINES = 144  # The most cosines of all cameras, and at most 32 in each.
WANDER_SLOPE = 0.7  # Their amplitude falls as this power of frequency.
SHORTEST_PAUSE = 0.005  # The share of the segment for which all cameras must stop, for a pause.
MOST_PAUSES = 4  # Only so many of the longest count.
RECOVERY_TIMES = (0.005, 0.02)  # The time scales of a recovery, in shares of the segment.
MEMORY = 0.03  # The share of the segment in which drift fades, where no other camera checks it.
DRIFT_CENTRE = 0.4  # The centre of a family's prior, over the variance at which it would explain the differences alone.
RESTART_SHARE = 0.1  # A further factor on it for pauses and recoveries, into which smooth drift leaks.
LEAST_SEEN = 0.05  # The share of a term that the differences are taken to see in any case, in that estimate.
WIDEST_DRIFT = 0.5  # The ceiling on a term's size, over the widest range of a camera's differences from the others.
ONSET = (1.0, 2.0)  # Ramp; the power of drift, over its limit of detection, at which its prior grows from nothing.
STRETCH_WIDTH = (0.15, 0.6)  # The width of one stretch's log variance, with few cameras and with many.
MANY_CAMERAS = (10.0, 12.0)  # Ramp; the numbers of cameras that count as few and as many.
NOISE_POWER_WIDTH = 0.3  # The width, about 1, of the power of a camera's noise that its drift is in proportion to.
COMMON_SHARE = 0.4  # The variance of the Legendre terms that all stretches have in common, over a camera's own.
SHARED_SHARE = 0.09  # The variance of the drift that all cameras share, over a camera's own.
LOCAL_MISFIT = 30.0  # Misfit at one knot counts towards the inflation only up to this many times the median.

# Gains
GAIN_WIDTH = 0.04  # The centre of the prior on the spread of the gains.
WIDEST_GAIN = 0.2  # In judging a result, gains of up to twice this are no fault.
GAIN_DETECTION = 12.0  # Twice the log likelihood ratio at which `fit_gain` reports gains.
GAIN_LIMITS = (0.05, 20.0)  # The least and the greatest that it reports.
DILUTION = 0.03  # The spread between cameras that `compare_cameras` allows in the size of a planet's dip.
CLOCK_ERROR = 5e-05  # Days; the spread that it allows in their clocks.
MODEL_ERROR = 0.1, 0.3  # How far its model may be off in all cameras: in size, and in time, in lengths of an ingress.

# A stationary star
LADDER_ORDER = 16  # The order of the peaks in a ladder. The higher it is, the less a strong one spills into the rest.
LADDER_RATIO = 1.41  # The ratio of a peak's highest frequency to its lowest, in a ladder.
BAND_RATIO = 1.15  # The same ratio for a band, in which the modes of a curve are pooled.
FEWEST_MODES = 4  # The fewest modes in a band. With fewer, the spectrum would take any drift for the star.
INDEPENDENT_MODES = 0.7  # What a mode counts for, since the taper correlates neighbours.
POWER_TILT = 0.25  # The prior of a peak's log height rises with half this slope.
# The shares of each end that are tapered for a weak and for a strong star. With trends, a strong one has half.
TAPER = (0.03, 0.25)
STAR_STRENGTH = (2.0, 5.0)  # Ramp; the common logarithm of the chi-square of a weak and of a strong star.
BRIDGED_GAP = (8, 0.1)  # Cadences, and a share of all; a gap within either is bridged.
BRIEF_EVENT = 7  # Cadences in the running median from which brief events stand out.
BRIEF_SIGMA = 4.0  # Sigma by which they do.
SLOW_DOUBT = 0.15  # The share of what the spectrum removes that stays in the errors, under drift with no mask updates.
LEAST_POWER = 0.3  # Chi-square; an error that moves the merged curve by less is not corrected.

# Joining quarters
JOIN_BINS = 44  # The bins in the longest quarter.
JOIN_DIRECTIONS = 16  # The largest errors of each segment's own fit that the join may correct.
LEAST_DRIFT = 1e-05  # The least centre of the prior on its cubics, in relative flux.
OWN_EXCESS = 2.0  # The width of a Gaussian prior on the factor by which the join may enlarge a segment's own errors.
UNEVEN_BIN = 0.1  # The share of the star's variance within a bin that a nearly empty bin gets as noise.
BIN_SIGMA = (5.0, 8.0)  # Ramp; a bin that is so far from the median of its quarter holds an event, and counts little.
SPECTRUM_RISE = 2.5  # The expected variance of each peak of the ladder, over that of its faster neighbour.
FLAT_PEAKS = 3  # So many of the slowest peaks are expected to have the variance of their faster neighbours instead.
FASTEST_POWER = 0.01  # That of the fastest, over the rise times the white variance of a point.
LONGEST_CYCLE = 17.0  # Quarters; the period at which the slowest peak ends.
JOINED_QUARTERS = 8  # Sizes are learned on blocks of so many quarters.

# Beside a model of the star
# The median size of shared red noise, in merged white noise over a fortieth of the segment; and its log width.
RED_SIZE = (1.0, 1.0)
RED_SIZES = (0.05, 300.0)  # Its least and greatest size.
RED_TIME_SCALES = (0.02, 0.08, 0.3)  # Its time scales, in shares of the segment.
RED_FOLLOWS = 0.5  # Where the white variance is above the usual, its size rises as this power of that.
RED_SLOPES = (1.0, 10.0)  # The rise of a shared line over the segment, over that size.
COMMON_WEIGHTS = (0.15, 0.7, 4.0, 30.0)  # The weight that all cameras have on a standardised trend, over that size.
OWN_WEIGHT = 3.0  # The least width of one camera's own weight, in the unit of the red noise.
OFFSET_WIDTH = 1.0  # The width of a camera's offset, which is as good as free.
WILD_WINDOW = 7  # Cadences in the running median from which a wild frame stands out.
WILD_SIGMA = (4.0, 5.0)  # Ramp; the sigma by which it does, or by which a flare rises.
FLARE_LENGTHS = (3, 6, 12, 24, 48)  # Cadences in which a flare may fade.
EVENT_MARGIN = 3.0  # Such points get this many times their excursion as noise.
MOST_PULSATIONS = 3  # The most peaks for pulsations.
FEWEST_CYCLES = 4  # The fewest cycles that one must make.
PEAK_NEIGHBOURS = 31  # The frequencies among which its peak must stand out.
PARAMETER_COST = 2.0  # The log prior odds against each parameter of a stationary star.
DIP_SIGMA = 4.0  # Sigma; a box that is so low is left out when that star is learned.
LONGEST_DIP = 0.015  # The longest such box, as a share of the points.
