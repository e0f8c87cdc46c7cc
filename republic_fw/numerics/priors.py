"""Every constant of the model's priors. docs/algorithm.md has the same table, and a test holds it to this one.

A *freedom* is that of Student's t: a variance is drawn towards its family's as if by so many measurements.
A pair is a ramp, from no effect to full effect.
"""

# Noise
ERRORS_CHANCE = 1e-5  # quoted errors stand while the scatter has more than this chance under them
ERRORS_TOLERANCE = 0.1  # and while they are right to this share, however many points there are

# All learned sizes
DOUBT = 2.5  # sigma; a size stays at zero until the differences show this much, and then grows smoothly
CERTAINTY = (2.0, 8.0)  # power over that limit, at which drift is plain and the doubt is dropped

# Trends
KIND_FREEDOM = 2.0  # of the weights of one kind of trend, about those of all kinds
SUPPORT = (1000.0, 30000.0)  # chi-square that trends explain, beyond any drift, at which the differences vouch for them
AMPLIFICATION = (10.0, 20.0)  # of what the differences see into the merged curve, at which they no longer do
TRUST_ODDS = (12.0, -10.0)  # log odds that the merged curve must then give, with no support and with full support
TREND_ERROR = (1000.0, 3000.0)  # power that trends explain over what drift adds, at which that is their own error
PLAIN_ODDS = (12.0, 20.0)  # log odds at which a trend's shape is plain in the merged curve

# Drift
DRIFT_ORDERS = 4  # Legendre terms between two mask updates, the level included
WANDER_SLOPE = 1.0  # the amplitude of the cosines falls as this power of frequency
CAMERA_FREEDOM = 2.0  # of one camera's drift between two mask updates, about the others'
CONTRAST = (6.0, 20.0)  # variance over the median camera's, at which one of a few cameras is believed to be wild
MANY_CAMERAS = (6.0, 12.0)  # so many agree by chance too seldom for that caution to be needed
WIDEST_DRIFT = 1.0  # the size of any one term, over the largest difference between a camera and the merged curve
MEMORY = 0.1  # share of the segment in which drift fades, where no other camera checks it
COMMON_SHARE = 0.4  # variance of the terms that restart alike at every mask update, over a camera's own
SHARED_SHARE = 0.1  # variance of the drift that all cameras share, over a camera's own
JUMP_SIGMA = (6.0, 9.0)  # at which a jump that nobody flagged enters as a step; beyond, it is a mask update

# Gains
GAIN_WIDTH = 0.04  # of the star's size between cameras, to begin with
WIDEST_GAIN = 0.2  # cameras that differ by much more see a systematic, not one star

# Given a model of the star. Sizes are in units of the merged white noise over a fortieth of the segment.
RED_SIZE = (1.0, 1.0)  # the median size of the red noise that all cameras share, and the width of its logarithm
RED_SIZES = (0.05, 300.0)  # the least and the greatest
RED_TIME_SCALES = (0.02, 0.08, 0.3)  # shares of the segment, all as likely
RED_SLOPES = (1.0, 10.0)  # the rise of a line over the segment, over the size of the red noise
COMMON_WEIGHTS = (0.15, 0.7, 4.0, 30.0)  # of a standardised trend in all cameras, over the size of the red noise
OWN_WEIGHT = 1.0  # the least width of one camera's own weight

# Joining quarters
SPECTRUM_RISE = 1.4  # the power of each band of the star, half an octave wide, over that of its faster neighbour
LONGEST_CYCLE = 17.0  # quarters: the period of the slowest band
