"""The priors of the engine and the thresholds of its decisions, each with its reason.

Sizes of buffers, steps of differences and starting values stand beside the code that uses them.
Variances are in units of an output's variance. Odds are stated as 2 ln(Bayes factor).
"""

import math

# Priors. Without them, least squares on measured records pairs up modes with huge opposite gains,
# and lets modes slower than the record trace the disturbances.
MODE_VARIANCE = 0.3  # the variance that one mode carries: a few modes share an output
LOOP_MODE_VARIANCE = 8.0  # the same by prediction error: a loop cancels most of what its input does
INITIAL_MODE_VARIANCE = (
    4.0  # the variance of a mode's initial departure from equilibrium: two spreads
)
INITIAL_NODE_DEVIATION = (
    3.0  # the same for a node, as a deviation, in the widest swing of any temperature
)
SLOW_RATE = 4.0  # over the duration: the slowest rate whose step response settles within the record
FAST_RATE = 3.0  # over the step: the fastest rate that leaves 5 % of its response for the next row
LOG_RATE_DEVIATION = 0.5  # the deviation of a log rate beyond those two
SLOWEST_RATE = 1e-4  # over the duration: a slower mode is an integrator to four digits
FASTEST_RATE = 20.0  # over the step: a faster mode is feedthrough to eight digits
FIRST_PRIOR_WEIGHT = 1e-4  # of the outputs' variance, until a fit shows the noise
SLIGHT_PRIOR_SHARE = 0.25  # of the misfit: a smaller prior cost is not what holds the fit back
IGNORED_WHITE_SHARE = (
    0.9  # the share of white noise that the priors ignore: it hardly misleads least squares
)
CONVERGED_WEIGHT_SHARE = (
    0.7  # the priors' weight agrees with the residuals once a refit keeps this share of it
)
MAX_REWEIGHTINGS = 12  # of such refits, at most: those of an exact fit could go on without end
RELEASED_WEIGHT_SHARE = (
    0.01  # of its weight: a known value that keeps so little leaves the fit to the data
)
RELEASED_DEVIATION = 3.0  # the same as a deviation of its logarithm, however sharp it was given
MIN_DATA_SHARE = 0.05  # of a known value's precision: the data's share is not measured more finely

# Evidence.
STATE_OCCAM_SHARE = 0.5  # of a parameter's, for an initial state: only the first rows bear on it
MIN_VARIANCE_RATIO = 8  # of prior to posterior, so that a parameter is never free of charge
WHITE_SAMPLE_SHARE = 0.5  # of the readings are independent, in residuals that count as white
PRIOR_FREEDOM = (
    30  # degrees of freedom of the priors as evidence, so that a true integrator can win
)
SIGNIFICANT_LOG_ODDS = 2 * math.log(20)  # odds of 20 to 1, which match a 95 % interval
DECISIVE_LOG_ODDS = (
    3 * SIGNIFICANT_LOG_ODDS
)  # odds of 8,000 to 1, to overrule the user, an RC network's signs or a sample
HOPELESS_LOG_ODDS = (
    5 * SIGNIFICANT_LOG_ODDS
)  # against a start or feedthrough: no further mode makes up for them
SIGNIFICANT_Z = 2.0  # standard errors, for one test at the level of 95 %
MULTIPLE_TEST_Z = 4.0  # the same for the largest of hundreds
DIFFERENCES_RATIO = 1.5  # a fall by this factor in the residuals' squared changes shows a fast mode
BARE_ODDS = 1.5  # are listed for a fit that wins by that test alone
FAR_BETTER_RATIO = (
    1.5  # the ratio of squared errors that a small misfit does not make between two fits
)
INDEPENDENT_POINTS = 60  # of a curve count in full: between so few, a smooth misfit is no noise

# Bad data.
SAME_STEP_RATIO = 1.01  # between the steps of experiments, which the paper's methods take as one
DEVIATION_PER_MEDIAN = 1.483  # the standard deviation of Gaussian noise, over its median size
MAX_SPIKE_ROUNDS = 4  # of leaving out spikes, since gross ones hide the others
NEAR_SPIKE_SHARE = 0.85  # of a spike's size: a long record with such an error is searched
SLIGHT_SPIKE_SHARE = (
    0.1  # of the cost: spikes that hold less take no more than that share off any odds
)
WRONG_SIGN_MAJORITY = 3  # points of a spectrum with the wrong sign, to each with the right one
CLEAR_RESPONSE_SHARE = 0.25  # of the noise's variance: a port that answers more has a clear sign

# The search for the order.
MAX_SEARCHED_ORDER = 30  # no sampled record resolves more real rates
MAX_IDLE_ORDERS = 3  # orders that may fail in a row, since a lag behind a lag pays only as a pair
FALLING_COST_RATIO = (
    0.7  # while an order leaves less of the cost, the residuals are too smooth to judge by
)
TRIAL_RATES = 12  # rates at which a new mode is tried: about one for each factor of e
FOLLOWED_TRIALS = 2  # of those are followed,
TRIAL_ITERATIONS = 5  # for this many iterations, before the best goes on
MANY_SAMPLES = 30  # independent ones, beside which a slight prior holds nothing back
ROWS_OF_A_MODE = 3.0  # a shorter time constant shows its curve on too few rows to be extrapolated
MANY_PATHS = 400  # paths from an input to an output, from which feedthrough is dear to try
MANY_FILTERS = 32  # one for each unknown: they cost several times as much as an adjoint sweep

# Tolerances of fits that are only compared.
ROUGH_TOLERANCE = (
    1e-4  # of the cost; less on long records, where it must stay below one noise variance
)
START_TOLERANCE = 1e-3  # of the cost, for the random starts of a family of fixed order
ROUGH_VARIANCE_SHARE = (
    0.1  # of a long-run variance, where that is more: far below the price of a parameter
)
SCAN_TOLERANCE = 0.01  # of the cost, for fits that are only steps on the way
CURVE_TOLERANCE = 3e-3  # the same share of a noise variance, for the 300 points of a thinned curve
ROUGH_DEVIANCE = 1.0  # of -2 ln likelihood: well below the price of a parameter
FINE_DEVIANCE = 0.06  # the same for the final fit: a quarter of a standard error

# The pilot fit of a long record at irregular times.
PILOT_DIVISOR = 16  # it has one row in so many, and so four times the standard errors
PILOT_REACH = 0.1  # of a log rate: how far all rows may then move it

# Starting values of a family of fixed order.
START_DEVIATION = 1.2  # of the log unknowns: a factor of ten at two deviations
MAX_START_ITERATIONS = (
    20  # iterations, within which a start that leads to the optimum has nearly reached it
)
MAX_START_DISTANCE = (
    3.0  # a start by prediction error keeps them this near to the middle of their kind
)
RUNAWAY_DISTANCE = 2.0  # one that lies this much further out has run away
MAX_STARTS = 2, 8, 14, 20, 26, 32, 38  # by the order, with which the number of false optima grows
MAX_DEAR_STARTS = 4  # for a large network
SAME_OPTIMUM_TOLERANCES = 10  # of the descent, within which two costs are those of one optimum
AGREEING_OPTIMA = 2, 3, 10  # optima that must agree: in an easy search, a sound one, a doubtful one
DISTINCT_LOG_DISTANCE = 0.05  # in their logarithms: optima that differ by less are one
SUSPECT_ERROR_SHARE = 0.5  # of an output's variance: a best that leaves more is doubtful
HARMONICS = (
    3,
    8,
    16,
)  # of a flow that repeats, as the evidence asks: from a swell to an hour's burst
MANY_PARTS = 30  # from which some part is always loose, and that is no reason for doubt
MANY_NODES = 15  # from which a start is dear, and the search counts as easy

# Tables over an operating point.
KNOTS = 41  # of an offset, crowded at the ends as Chebyshev's points are: 4 % apart at most
ROWS_OF_A_KNOT = 20  # at least, so that a short record gets fewer
GAIN_KNOTS = 11  # of a gain, which needs the input to vary at each
TABLE_GAIN = (
    1.0  # the prior variance of a mode's gain: an input's RMS value moves an output's spread
)
TABLE_TERMS = 3  # parameters that a table is charged for: a level, a slope and a bend
TABLE_CHANGE = 0.3  # of its size: how far a table varies over the range, before the data are seen

# The initial state.
MIN_OFF_SHARE = 0.02  # an input that is exactly zero in this share of the rows has an "off"
OFF_EXCESS = 4  # zeros to each reading of the next value, which rounding alone does not give
STILL_INPUT_SHARE = 0.01  # of its spread: an input that has moved less has not changed yet
DECAYING_INPUT_SHARE = (
    0.95  # an input that decays explain this well cannot be told from an initial state
)

# Dead times.
DELAY_GRID_RATIO = 1.4  # between scanned delays: a lag bridges the gap to the nearest one
LONGEST_DELAY = 0.25  # of the rows: a longer one leaves too little response to be judged by
FINE_DELAY_DEVIANCE = 0.02  # noise variances: a delay is refined to a seventh of a standard error
STARTUP_ERROR_RATIO = (
    0.9  # the first rows are left out if the others' errors then fall to this share
)

# The choice of the criterion.
CLOSE_FIT_PERCENT = (
    95  # per cent: a loop's bias is about the errors' share of the variance, here 1 in 400
)
MAX_AUTOCORRELATION = (
    1 / 3
)  # at any lag: the autocorrelation that halves the worth of first-order noise
MAX_LAG_SHARE = 0.25  # of the rows: at longer lags an autocorrelation rests on too few
FAR_WORSE_RATIO = (
    4.0  # times another fit's squared errors: twice its errors are not of the same system
)
MAX_VARIANCE_RATIO = (
    4.0  # times the variance: the simulation error's own intervals may be half too short
)

# Feedback.
LAGS = 8  # rows of an input's own past that the test allows for
ROWS_PER_REGRESSOR = 5  # at least, or the test is not made
MAX_ROUGH_ORDER = 4  # of the free modes that give a second opinion on a loop
REACTION_Z = 3.0  # standard errors, for one false alarm in 300 records. Twice that is beyond doubt.
DIRECT_SHARE = 0.25  # of an input's news, which a loop round feedthrough explains, and no misfit
LARGE_BIAS_SHARE = 0.25  # of a gain, and of an output's spread: a move that matters, however unsure
AGREEMENT_SHARE = 0.1  # of the outputs' energy, within which both criteria simulate alike
GOOD_SIMULATION_SHARE = 0.25  # of that energy is the most that true feedthrough leaves unexplained
SLIGHT_GAIN_SHARE = (
    0.02  # of the innovations' variance: modes that take less do nothing for a loop's bias
)
MAX_DRIVEN_MODES = 4  # modes that the noise drives. The weights of more are never determined.
MIN_NOISE = 1e-5  # of an output's spread: the filter has no digits for less noise than this

# The posterior.
SLOW_COSINES = 64  # hold the corner of any drift that a fit can absorb
SLOWEST_COSINES = 8  # hold most of a drift that lasts for a tenth of the record
MIN_SPECTRUM_FREEDOM = 8  # degrees: fewer cosines show no shape
MIN_FREEDOM = 3  # degrees: with fewer, Student's distribution has no variance
SELECTION_FACTOR = (
    1.4  # on standard errors: an order that wins on drifting residuals has absorbed drift
)
UNFIXED_DEVIATION = (
    1e3  # the deviation along a direction that the data do not fix: beyond any interval
)
UNFIXED_COUNT = 0.5  # of such directions, which are counted smoothly: from here there is one
UNBOUNDED_LOG_DEVIATION = 3  # is far beyond any linearisation, so the interval has no limits
NEGLIGIBLE_ERROR = (
    1e-9  # of its unit: a quantity with a smaller standard error is fixed by the drawing
)

# Curves.
CALIBRATION_ERROR = (
    0.005  # the RMS relative error that impedance analysers are typically specified to
)
CLEAR_SIGNAL_Z = (
    20.0  # deviations of the noise, from which a value has a relative error worth the name
)
WIDE_RANGE_RATIO = 10.0  # a rise over this ratio would lose its beginning in absolute errors
CURVE_REWEIGHT_SHARE = 0.1  # of the priors' weight: a start that calls for less is refitted
EARLY_FALL_RATIO = 0.95  # a rise that twice falls to this share of its last value starts in noise
ROOT_WINDOW = 2.0  # the last time that is extrapolated from in √t, over the first
ROOT_POINTS = 8  # in that window, so that a cubic leaves four degrees of freedom
ROOT_RISE = 10.0  # standard errors of the line's slope, so that the level is good to a tenth of it
ROOT_MISFIT = 1.5  # the line's squared errors over a cubic's, up to which it counts as straight
EARLY_RISE_SHARE = 0.025  # of its range: a curve that rises more in that window began before it

# Findings.
DISAGREEMENT_RATIO = 1.2  # the ratio of two answers that would lead a user to different decisions
DISAGREEMENT_Z = 3.0  # standard errors, which two honest answers seldom differ by
POOR_FIT_PERCENT = 60  # per cent: the errors hold a sixth of the output's variance
NO_RESONANCE_PERCENT = 98  # per cent: a closer fit leaves no room for an oscillation that matters
INSTANT_RATE = (
    4  # a mode decays to under 2 % within a step, if its rate times the step is above this
)
LOOSE_INTERVAL_RATIO = 10  # the ratio of the limits of a time constant's 95 % interval
LOOSE_LOG_DEVIATION = math.log(LOOSE_INTERVAL_RATIO) / 4  # gives such an interval
NEGLIGIBLE_GAIN = 0.1  # of an output's spread, for a change of an input by its own
PROMPT_SLOPE_SHARE = (
    0.3  # of its steepest mean slope: a step response that starts with less hesitates
)
VAGUE_INTERVAL_RATIO = 1.3  # the ratio of the limits of a time constant
MAX_VARIANCE_INFLATION = 200  # of an input's variance by the others: a correlation of 0.9975
MAX_DAMPING_RATIO = 0.8  # pairs that are damped more than this are as good as real
POOR_CURVE_ERROR = 0.1  # the worst relative error
OPEN_ENDED_LOG_DEVIATION = (
    0.25  # a slow log rate with this error is only four of them from a rate of zero
)
ALMOST_CONSTANT = 0.02  # of its mean: about what a meter's own noise is
