"""Every constant of the model. docs/algorithm.md has the same table, and a test holds it to this one.

A *ramp* is a pair, from no effect to full effect, so that no single point can tip a result. The constants that other
modules keep for themselves are sizes of blocks and samples, settings of searches, allowances for rounding, and the
choice of a warning's words.
"""

# Segments
SHORTEST_GAP = 0.15  # Days; a shorter gap never starts a segment.
GAP_STEPS = 5  # Cadences; a longer time without a point is a gap.
LONGEST_NIGHT = 0.8  # Days; a longer run is a spacecraft's.
DAYLIGHT = 0.3  # Days; a longer pause ends such a run.
UNBROKEN = (1.2, 5)  # Such a run allows steps of this many cadences, and must hold more than so many.
LONGEST_QUARTER = 100.0  # Days; after so long, any jump at a gap starts a segment.
SHORTEST_QUARTER = 80  # Days; cameras that are away at such a gap are compared over so long after it.
NEAR_GAP = 40  # The points on each side of a gap in which a jump is sought.
ABRUPT = 6.0  # Before that, the cameras must jump apart by this many times their drift.
SURE_CHANGE = 5.0  # Sigma; a change that all cameras see by so much is the star's.
RUN_PARTS = 3  # The parts of a run between which the drift and the star's slow changes are measured.
BREAK_SIGMA = 8  # Sigma by which two sets of weights must fit better than one, for a break.
BREAK_CLIP = 100  # In that test, a point's chi-square counts up to this many times the median.
BREAK_POINTS = (10, 30)  # A segment needs the first number of points. Fewer can be tested only against the second.
POINTS_A_WEIGHT = 3  # It also needs so many points for each weight and offset.

# Levels
RELATIVE_FLUX = 0.1  # Flux with no unit is relative already if its median is so near 1.
NORMALISED = 0.1  # Labelled segments were normalised apart if every median is within this share of its spread of 1.
SCALE_ERROR = 0.01  # The width of the prior on a level, for relative flux and for magnitudes.
LEVEL_FREEDOM = 3.0  # The degrees of freedom of Student's t, for that prior and for the points.
# Ramp; relative flux whose levels would change by less keeps them, and gets offsets alone.
LEVEL_CHANGE = (0.005, 0.01)
GREAT_RANGE = 4.0  # Positive flux that varies by a larger factor is fitted in its logarithm.
LEVEL_REACH = 3  # Cadences within which another camera can contradict a scale that came with the flux.
LEVEL_CLIP = 50  # In a camera's mean, one point in so many at each end may be wild.
VARIOGRAM_CLIP = 0.9  # The quantile at which the squares in the star's variogram are clipped.
FEWEST_PAIRS = 5  # The fewest pairs of points that measure it at one lag.
HIDDEN_SIGNAL = 0.01  # The share of its noise that may be the star's.

# The grid
# Cameras that are over twice as slow as the rest set the cadence only with this share of the weight.
SPARSE_SHARE = 0.1
ENOUGH_OVERLAP = 0.8  # For cameras that take turns, cells widen to this share of the overlap that is attainable.
# Cells may widen to so many cadences, or if the star is steady, to so many mean spacings of points.
WIDEST_CELL = (32, 4)
MOST_IN_CELL = 12  # They do not widen if a cell, or one visit, would hold more exposures of every camera.
FEWEST_CELLS = 8  # They widen no further than to leave so many.
STEADY_STAR = (4.0, 0.2)  # Nor beyond where the variogram exceeds these multiples of its first and of its last value.
# Lags within a cell are allowed for if the merged curve's steps are so correlated, two cadences apart.
SMOOTH_STAR = 0.1
SLOPE_WINDOW = 3  # Steps in the running median that gives the star's slope.
FEWEST_STAMPS = 20  # A camera with fewer points does not show its cadence.
MISSED_STEP = 1.5  # Cadences; a longer step has missed an exposure.
# Stamps are a grid if steps under 0.6 cadences are under 1%, or 90% of each camera's are next on it.
COMMON_STAMPS = (0.6, 0.01, 0.9)
# Shares of a cell; its edge lies where fewest stamps are within the first, and none within the second.
CELL_EDGE = (0.05, 0.02)
LONGEST_BRIDGE = 5  # Samples; a longer hole in a trend is not bridged.

# Noise
ERRORS_CHANCE = 1e-05  # Quoted errors stand while the scatter has more than this chance under them.
ERRORS_TOLERANCE = 0.1  # They also stand while they are right to this share.
ALONE_TOLERANCE = 3.0  # A camera alone keeps errors that are right to this factor, since its scatter holds the star.
ERRORS_RAMP = 1.5  # Quoted errors have given way wholly at this many times the change that is allowed.
SHRINK_CHANCE = 0.16  # Errors shrink only as far as leaves this chance that they are too small.
# Cameras get one factor on their errors while their scatters have more than this chance under it.
EQUAL_NOISE_CHANCE = 0.001
FEW_POINTS = (5, 30)  # Ramp; with fewer points in a segment, a camera borrows its noise from all its others.
FEWEST_STEPS = 8  # A camera that shares fewer steps with others is judged by its own scatter.
CALM_STEP = 4.0  # Sigma; a larger step from point to point does not count as noise.
CALM_DIFFERENCE = 5  # Sigma; a larger step in the differences spoils its cadence for measuring noise.
NOISE_DAMPING = 4.0  # The points by which the cameras' own scatter counts, in splitting noise between them.
OWN_FREEDOM = 0.4  # The degrees of freedom of a point, in a camera's own scatter.
STEP_FREEDOM = 0.55  # The same, in the steps of the differences.
ROUGHNESS_FREEDOM = 0.45  # The same, in the third differences that show changes of noise.
NOISE_CHANGES = (2.0, 0.2)  # The expected numbers of small changes of noise, and of leaps, in a segment.
FEWEST_BLOCKS = 50  # A segment with fewer states in turn expects fewer changes, in proportion.
NOISE_STATES = (-2, 14)  # The least and the greatest state.
NOISE_BLOCK = 4  # The points that share a state of the noise.
UNSTEADY_ODDS = (2.0, 6.0)  # Ramp; the log odds against steady noise at which it may change.
OUTLIER_CHANCE = 0.002  # The density of outliers, beside Gaussian noise, where noise and the star are learned.
OUTLIER_WIDTH = (4, 3)  # Sigma; the width of that density, for the noise and for the star.
FEWEST_POINTS = 24  # In fewer points, noise is steady, and none is taken to be shared.
TRUSTED_POINTS = 10  # A camera with fewer points is not taken to be better than a typical one.
LEAST_NOISE = 3  # A camera's measured variance is at least its own error, times the root of this.
OWN_AGREEMENT = 4  # Its own scatter counts by this power of how well that agrees with the differences.
LEAST_FREEDOM = 0.1  # The least share of the degrees of freedom that fitted trends leave.

# Outliers and jumps
WILD_STEP = 6.0  # Sigma; a larger step is left out when fast trends are fitted.
OUTLIER_RUN = 5  # A point is held against so many neighbours on each side.
SUSPECT = 0.9  # The share of `clip` by which a point must first stand out from its camera's local level.
BESIDE_JUMP = (4, 8)  # Ramp; the sigma of a jump beside which a point must stand out half as far again.
QUORUM = 3  # So many other cameras can be unanimous, or scattered.
VOTE_SIGMA = (3, 4)  # Sigma; they are scattered if they spread by over the first, and unanimous within the second.
DISSENT = 8  # They still count as unanimous if one in so many is not, since outliers may fall together.
LONGEST_RECOVERY = 10  # Cadences after a start or a pause in which a run of outliers is rather a recovery.
EVENT_SEEN = 3.0  # Sigma; if the other cameras moved by so much too, a point is no outlier.
EVENT_SEEN_EACH = 1.5  # Sigma by which a typical other camera must have moved by itself, for that.
FORETOLD = 0.75  # A star is foretold from its past if that leaves under this share of its scatter about a median.
MOST_CONTRAST = 50  # The greatest ratio of a flare's heights in two cameras.
ONE_PASSBAND = 5  # So many other cameras that agree leave no room for such colour.
LONGEST_FLARE = 30  # Cadences for which a flare is followed.
FLARE_MARGIN = 3  # Cadences on each side of a flare that are kept out of the fit with it.
MOST_IN_EVENTS = 0.1  # The greatest share of the cadences that flares may take from the fit.
LAPSE_SIGMA = 10.0  # Sigma; a run of points that is so far from its camera's usual differences is a lapse.
LAPSE_CONTRAST = 5.0  # In a lapse or a sudden jump, a camera's flux moves this many times as far as the others'.
LAPSE_SPANS = 32  # The spans of time in which a camera's usual differences are measured.
# Ramp; the significance at which an unflagged jump enters as a step. Beyond, it is a mask update.
JUMP_SIGMA = (6.0, 9.0)
ACCIDENT_SIGMA = 15  # A run of steps, from point to point, that adds up to so much is a sudden jump.
STEEP_SIGMA = 4  # Sigma; the least step of such a run.
STEP_NEIGHBOURS = 10  # The points on each side whose median must move with such a step, and which give its error.
EVENT_REACH = 6  # Cadences; a jump must be large beside what the other cameras do within so many.
CROWDED_JUMPS = 0.03  # The share of the segment within which only one jump of a camera is taken for a mask update.
MOST_JUMPS = 20  # The most that are sought in a camera.
JUMP_NOISE = 1.3  # The factor by which noise beside a jump may seem raised without counting against it.
JUMP_CADENCES = 40  # No jump is sought in fewer cadences.
# A jump is measured in one part in 200 of the cadences on each side, but in 4 to 50 of them.
JUMP_WINDOW = (200, 4, 50)
JUMP_ROOM = (1, 3)  # Ramp; the windows that it must be from an end.
JUMP_MEDIAN = 5  # Cadences in the running median that hides outliers from it.
JUMP_COVER = 0.3  # The share of each window that must hold points.
JUMP_CLIP = 0.75  # The most of its height that one point counts for, in placing it.

# All learned sizes
FAMILY_WIDTH = 1.2  # The width of the log variance of a family: all trends, one shape of drift, or the gains.
TAIL_SLOPE = 7.0  # The slope that the log density of any factor tends to, far above its centre.
CEILING_POWER = 4  # The power by which a variance bends towards its ceiling.
DETECTION = 2.5  # Sigma; drift, gains and shared noise enter when the data show so much.
TOLERANCE = 0.02  # Learning has converged when a step would gain less than this for each factor.
MANY_FACTORS = 60  # The tolerance grows as the cube of their number over this, since many average out.
LOOSEST = 5  # The most that it grows by.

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
TREND_BULK = 0.9  # The slowest bands, which hold this share of such a shape, must show it too.
BEYOND_ERRORS = (4.0, 9.0)  # Ramp; such a shape widens the errors when it has this many times their variance.

# Drift
KNOT_INTERVALS = 64  # The intervals between evenly spaced knots.
KNOT_GAP = 2  # A gap of so many of those has a knot on each side.
# Further knots after the start and after each pause, in shares of the segment.
CLOSE_KNOTS = (0.002, 0.005, 0.01, 0.024)
DRIFT_ORDERS = 4  # The Legendre terms in a stretch, the level included.
ALL_POLYNOMIALS = 1200  # The most such terms of all cameras. Past it, the highest orders go.
ALL_COSINES = 144  # The most cosines of all cameras.
MOST_COSINES = 32  # The most cosines of one camera.
WANDER_SLOPE = 0.7  # Their amplitude falls as this power of frequency.
SHORTEST_PAUSE = 0.005  # The share of the segment for which all cameras must stop, for a pause.
MOST_PAUSES = 4  # Only so many of the longest count.
RECOVERY_TIMES = (0.005, 0.02)  # The time scales of a recovery, in shares of the segment.
RECOVERY_REACH = 5  # A recovery must show beside a parabola over so many of the longest of those times.
MEMORY = 0.03  # The share of the segment in which drift fades, where no other camera checks it.
DRIFT_CENTRE = 0.4  # The centre of a family's prior, over the variance at which it would explain the differences alone.
RESTART_SHARE = 0.1  # A further factor on it for pauses and recoveries, into which smooth drift leaks.
LEAST_SEEN = 0.05  # The share of a term that the differences are taken to see in any case, in that estimate.
WIDEST_DRIFT = 0.5  # The ceiling on a term's size, over the widest range of a camera's differences from the others.
LEAST_KNOT = 0.01  # That range is over the knots with this share of the camera's greatest weight.
ONSET = (1.0, 2.0)  # Ramp; the power of drift, over its limit of detection, at which its prior grows from nothing.
STRETCH_WIDTH = (0.15, 0.6)  # The width of one stretch's log variance, with few cameras and with many.
MANY_CAMERAS = (10.0, 12.0)  # Ramp; the numbers of cameras that count as few and as many.
NOISE_POWER_WIDTH = 0.3  # The width, about 1, of the power of a camera's noise that its drift is in proportion to.
COMMON_SHARE = 0.4  # The variance of the Legendre terms that all stretches have in common, over a camera's own.
SHARED_SHARE = 0.09  # The variance of the drift that all cameras share, over a camera's own.
LOCAL_MISFIT = 30.0  # Misfit at one knot counts towards the inflation only up to this many times the median.
LEAST_LEFT = 0.25  # The least share of those means' degrees of freedom that the fit is taken to leave.
UNSEEN = 1e-2  # Chi-square; a way of drifting that moves the merged curve by less is dropped from the errors.

# Gains
GAIN_WIDTH = 0.04  # The centre of the prior on the spread of the gains.
GAIN_ROUNDS = 3  # The most times that the star which gains act on is drawn.
SMOOTH_MODES = 15  # The modes over which that star's spectrum is averaged, to tell it from noise.
SHARP_POINT = 3  # Sigma; a point that smoothing would move further stays as it is.
PLAINLY_TRENDS = 1e4  # Chi-square; trends that explain more, with no drift, are not standing in for gains.
# Gains are then sought only if the residuals follow the star with this many times the power of noise.
GAIN_SUSPECTED = 4
WIDEST_GAIN = 0.2  # In judging a result, gains of up to twice this are no fault.
GAIN_DETECTION = 12.0  # Twice the log likelihood ratio at which `fit_gain` reports gains.
GAIN_LIMITS = (0.05, 20.0)  # The least and the greatest that it reports.
DILUTION = 0.03  # The spread between cameras that `compare_cameras` allows in the size of a planet's dip.
CLOCK_ERROR = 5e-05  # Days; the spread that it allows in their clocks.
MODEL_ERROR = 0.1, 0.3  # How far its model may be off in all cameras: in size, and in time, in lengths of an ingress.
FREE_SCALE = 30.0  # The width of its prior on a camera's size of the signal, and on its lag in lengths of an ingress.
MEASURED_SCALE = 0.1  # A camera whose error is over this share of that width has not seen the signal with another.

# A stationary star
LADDER_ORDER = 24  # The order of the peaks in a ladder. The higher it is, the less a strong one spills into the rest.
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
FEWEST_EVENTS = 0.001  # They are left out if they are over this share of the points.
SLOW_DOUBT = 0.15  # The share of what the spectrum removes that stays in the errors, under drift with no mask updates.
LEAST_POWER = 0.3  # Chi-square; an error that moves the merged curve by less is not corrected.
POOR_POINT = 5  # A merged point with over this many times the median variance is left out of a spectrum.

# Joining quarters
JOIN_BINS = 44  # The bins in the longest quarter.
# Their times are rounded to one part in so many of a bin, and their flux moves along its slope to match.
JOIN_ROUNDING = 8
JOIN_DIRECTIONS = 16  # The largest errors of each segment's own fit that the join may correct.
LEAST_DRIFT = 1e-05  # The least centre of the prior on its cubics, in relative flux.
JOIN_CUBIC = (1, 0.5, 0.25)  # The relative sizes of a cubic's Legendre terms.
OWN_EXCESS = 2.0  # The width of a Gaussian prior on the factor by which the join may enlarge a segment's own errors.
UNEVEN_BIN = 0.1  # The share of the star's variance within a bin that a nearly empty bin gets as noise.
BIN_SIGMA = (5.0, 8.0)  # Ramp; a bin that is so far from the median of its quarter holds an event, and counts little.
SPECTRUM_RISE = 2.5  # The expected variance of each peak of the ladder, over that of its faster neighbour.
FLAT_PEAKS = 3  # So many of the slowest peaks are expected to have the variance of their faster neighbours instead.
FASTEST_POWER = 0.01  # That of the fastest, over the rise times the white variance of a point.
LONGEST_CYCLE = 20.0  # Quarters; the period at which the slowest peak ends.
JOINED_QUARTERS = 8  # Sizes are learned on blocks of so many quarters.

# Beside a model of the star
RED_SIZE = (1.0, 1.0)  # The median size of shared red noise, and its log width.
RED_UNIT = 40  # Its unit is the white noise of the merged curve, in means over one part in so many of the segment.
RED_FREEDOM = 4  # The degrees of freedom of Student's t, which the logarithm of that size follows.
RED_SIZES = (0.05, 300.0)  # Its least and greatest size.
RED_STEPS = 25  # The sizes of red noise that are summed over.
RED_TIME_SCALES = (0.02, 0.08, 0.3)  # Its time scales, in shares of the segment.
RED_FOLLOWS = 0.5  # Where the white variance is above the usual, its size rises as this power of that.
RED_SLOPES = (1.0, 10.0)  # The rise of a shared line over the segment, over that size.
COMMON_WEIGHTS = (0.15, 0.7, 4.0, 30.0)  # The weight that all cameras have on a standardised trend, over that size.
OWN_WEIGHT = 3.0  # The least width of one camera's own weight, in the unit of the red noise.
OFFSET_WIDTH = 1.0  # The width of a camera's offset, which is as good as free.
WILD_WINDOW = 7  # Cadences in the running median from which a wild frame stands out.
WILD_SIGMA = (4.0, 5.0)  # Ramp; the sigma by which it does, or by which a flare rises.
FLARE_LENGTHS = (3, 6, 12, 24, 48)  # Cadences in which a flare may fade.
FLARE_REACH = 6  # It is followed for so many of its lengths.
FLARE_FADING = 3  # It must fall this many times as far at first as it does afterwards.
FLARE_LEAD = 4  # Cadences over whose median a flare rises. Half of the rise must come in the last half of those.
EVENT_MARGIN = 3.0  # Such points get this many times their excursion as noise.
MOST_PULSATIONS = 3  # The most peaks for pulsations.
FEWEST_CYCLES = 4  # The fewest cycles that one must make.
PEAK_NEIGHBOURS = 31  # The frequencies among which its peak must stand out.
PULSATION_CLIP = 3  # Sigma; steps from point to point are clipped here in the search for a pulsation.
PARAMETER_COST = 2.0  # The log prior odds against each parameter of a stationary star.
DIP_SIGMA = 4.0  # Sigma; a box that is so low is left out when that star is learned.
LONGEST_DIP = 0.015  # The longest such box, as a share of the points.
DIP_LENGTHS = 14  # The lengths of box that are tried.
DIP_MARGIN = 0.25  # So much of its length is left out on each side too.
STIFF_ORDER = 3  # The order of the polynomial that `given` takes from the shared red noise.
LONGEST_SERIES = 32768  # Cadences; the star is learned on so many, and starts afresh after as many.

# A field's forecast
SLOW_TERMS = 3  # The Legendre terms that are foretold.
FEWEST_STARS = 8  # The fewest other stars that make a forecast.
STARS_A_PREDICTOR = 8  # The stars that each predictor needs.
# The square of a coefficient, over its variance, that earns no credit: for quiet and for variable stars.
NO_CREDIT = (6, 16)
PREDICTOR_GAIN = 9  # The chi-square that a predictor must gain to enter.
FIELD_OVERLAP = 0.8  # The share of a segment of the field that a star's must cover.
FIELD_FREEDOM = 3.0  # The degrees of freedom of Student's t, which the stars' own slow signals follow.
FARTHEST_PREDICTOR = 4.0  # Sigma; predictors are not extrapolated further.
FEW_STARS = 4  # The scatter of n stars is raised by this over n.

# Warnings
# The correlation from point to point, and its sigma, at which one camera's residuals are a fault.
RED_IN_ONE = (0.3, 5)
RED_IN_ALL = (0.1, 7)  # The same, for all cameras together.
LOOSE = 2.5  # Users are warned when uncertain weights make the error this many times `flux_err`.
LOOSE_FROM = 4  # With fewer cameras, distinct trends are often as alike by chance, so that is no fault.
SHARED_TREND = 1e-4  # A trend is reported as shared if the differences see under this share of its variance.
