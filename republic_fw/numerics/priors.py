"""Every constant of the fit, with its meaning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Priors:
    """Times are in days. A *window* counts a camera's own points."""

    # Throughout
    clip: float = 4.0  # sigma beyond which a stretch, a bin, a level or a change is taken to be real
    softness: float = 0.2  # the share of a threshold over which its effect sets in
    window: int = 21  # of running medians and means
    brief_window: int = 5  # hides a wild point, and keeps an ingress
    long_window: int = 169  # hides a lapse or an eclipse
    prior_count: float = 4.0  # a prior on a variance is worth so many measurements; also Student's degrees of freedom
    fewest_points: int = 10  # in fewer, nothing is measured; a night needs twice as many to be a segment
    sweeps: int = 8  # the most updates of a set of variances; inner loops take half as many
    negligible: float = 0.01  # a chi-square, or a share of a weight or a variance, that makes no difference
    notable_share: float = 0.1  # of the weight: a slow camera with less sets no cadence; one that loses more is named
    enough_overlap: float = 0.8  # the share of points that must meet another camera's, or a trend, to count as all
    rounding: float = 1e-12  # relative rounding error
    cadences_at_once: int = 4096  # bounds the memory of the paper's solver, and the points that give first levels

    # The grid and the first levels
    same_time: float = 3.33e-8  # far above the rounding of a Julian date
    shortest_gap: float = 0.15  # a shorter gap starts no segment
    gap_steps: int = 3  # nor does one of so many cadences
    missed_step: float = 1.5  # cadences; a longer step has missed an exposure
    longest_bridge: int = 5  # samples; a longer hole in a trend is not bridged
    longest_quarter: float = 100.0  # a spacecraft has rolled within this time
    widenings: int = 5  # times that cells may double, for cameras that take turns
    most_in_cell: int = 8  # rows of one camera in such a cell
    relative_flux: float = 0.1  # flux with no unit is relative already if its median is so near 1
    scale_error: float = 0.01  # the width of the prior on the level of relative flux, and of magnitudes

    # Weights
    rounds: int = 4  # the most times that weights and terms take turns
    error_tolerance: float = 0.05  # the share by which quoted variances may be off in any case, at one sigma
    raised_noise: float = 6.0  # the factor on a window's variance from which it is believed in full
    colour: float = 3.0  # how far cameras may differ in a flare, in heights of the median camera's
    largest_term: float = 0.5  # a camera that has lost more of the star's light is not corrected, but outvoted
    jump_sigma: float = 5.0  # the significance of a step, a wild frame or a known shape that gets a term
    most_jumps: int = 40  # that are taken in at one round
    warned_scale: float = 3.0  # users are told if errors were off by such a factor
    warned_correlation: float = 0.4  # or if a camera's neighbouring residuals are so correlated

    # Terms
    knot_intervals: int = 64  # the fewest, between which slow terms are straight
    degree: int = 3  # of polynomials; `republic-map` adds one order
    order_length: float = 0.08  # the share of the segment that a stretch needs for each order above the line
    all_cosines: int = 150  # of all cameras together
    cosines: tuple[int, int] = (8, 64)  # the fewest and the most of one camera
    cadences_a_cosine: int = 6
    recovery_times: tuple[float, ...] = (0.02, 0.08)  # in shares of the segment, or of the time between offloads
    most_pauses: int = 4  # that get terms of their own; more pauses share one recovery
    shared_share: float = 0.15  # the variance of the part of a term that all cameras share, over a camera's own
    gain_width: float = 0.1  # the greatest width of the prior on gains
    offset_variance: float = 10.0  # over that of the cameras' differences
    free_width: float = 30.0  # of a prior on a gain or on a signal's size that is as good as none
    factor_range: tuple[float, float] = (1e-9, 1e3)  # by which a learned variance may leave its first guess
    tolerance: float = 0.2  # sigma; variances that move less have settled

    # Levels and the star
    borne_out: float = 6.0  # times their errors' variance by which quarters' levels must differ, to be kept
    level_quantile: float = 0.8  # gives the scatter of levels; in a small table, medians leave half of them near zero
    longest_transit: float = 1.0  # an event so near a mask update may be the other end of its step
    bins: int = 384  # of the merged curve of a spacecraft; half as many for nights, or only to widen errors
    band_sweeps: int = 6  # updates of the star's spectrum
    band_count: float = 3.0  # a steady star's prior is worth a measurement for so many quarters, up to so many
    slowest_band: float = 0.7  # cycles in the record, at the first band's edge
    band_ratio: float = 2**0.5  # from edge to edge; also the step of other geometric grids
    band_blur: float = 0.35  # a band's width over its spacing
    own_drift: float = 0.4  # the size of a segment's own shared drift, over that of its errors
    most_excess: float = 6.0  # how far the merged curve may raise the variance of some errors
    doubt: float = 0.5  # the share of a slow change that is counted as an error, if star and drift cannot be told apart

    # A field's forecast
    fewest_stars: int = 8  # that make one, and that each predictor needs
    predictor_gain: float = 9.0  # the chi-square that a predictor must gain to enter
    no_credit: tuple[float, float] = (6.0, 16.0)  # squared sigma that a term needs, among quiet and variable stars

    # Beside a model of the star
    red_parts: int = 40  # the unit of red noise is the white noise of means over one in so many parts of a segment
    red_sizes: tuple[float, float] = (0.05, 300.0)  # its least and greatest size, in that unit
    red_times: tuple[float, ...] = (0.02, 0.08, 0.3)  # its time scales, in shares of the segment
    common_weights: tuple[float, ...] = (0.15, 0.7, 4.0, 30.0)  # the weight of all cameras on a trend, over that size
    trend_width: float = 3.0  # over the red noise: the rise of a shared line, and the least weight of a camera's own
    parameter_cost: float = 2.0  # the log prior odds against each parameter of a variable star
    most_pulsations: int = 3
    oversampling: int = 4  # of the periodogram in which they are sought
    longest_dip: float = 0.015  # the share of the points in the longest transit that is hidden from that star
    longest_series: int = 32768  # cadences on which it is learned
    dilution: float = 0.03  # the spread between cameras that `compare_cameras` allows in the size of a dip
    clock_error: float = 5e-5  # and in their clocks
    longest_lag: float = 0.06  # that it looks for
    model_error: float = 0.2  # how far its model may be off in all cameras: in size, and in lengths of an ingress


PRIORS = Priors()
