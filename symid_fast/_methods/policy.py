"""Every statistical constant of the engine, with its reason.

Variances are in units of an output's variance. Odds are stated as 2 ln(Bayes factor).
"""

import math

# Priors. Without them, least squares on measured records pairs up modes with huge opposite gains,
# and lets modes slower than the record trace the disturbances.
AMPLITUDE = 0.3  # the variance that one mode carries: a few modes share an output
LOOP_AMPLITUDE = 8.0  # the same by prediction error: a loop cancels most of what its input does
DEPARTURE = 4.0  # the variance of a mode's initial departure from equilibrium: two spreads
SLOW = 4.0  # over the duration: the slowest rate whose step response settles within the record
FAST = 3.0  # over the step: the fastest rate that leaves 5 % of its response for the next row
BEYOND = 0.5  # the deviation of a log rate beyond those two
WHITE = 0.9  # the share of white noise that the priors ignore: it hardly misleads least squares
SETTLED = 0.7  # the priors' weight agrees with the residuals once a refit keeps this share of it

# Evidence.
STATE_PRICE = 0.5  # of a parameter's, for an initial state: only the first rows bear on it
TAILS = 30  # degrees of freedom of the priors as evidence, so that a true integrator can win
RIVAL = 2 * math.log(20)  # odds of 20 to 1, which match a 95 % interval
PLAINLY = 3 * RIVAL  # odds of 8,000 to 1, to overrule the user or an RC network's signs
JUMPS = 1.5  # a fall by this factor in the residuals' squared changes shows a fast mode
FEW_POINTS = 60  # of a curve count in full: between so few, a smooth misfit is no noise

# The search for the order.
HIGHEST_ORDER = 30  # no sampled record resolves more real rates
PATIENCE = 3  # orders that may fail in a row, since a lag behind a lag pays only as a pair
FALLING = 0.7  # while an order leaves less of the cost, the residuals are too smooth to judge by
GRID = 24  # rates at which a new mode is tried: about two for each factor of e
TRIES = 2  # of those are followed,
BRIEFLY = 5  # for this many iterations, before the best goes on
WIDE = 400  # paths from an input to an output, from which feedthrough is dear to try

# Tolerances of fits that are only compared.
ROUGH = 1e-4  # of the cost; less on long records, where it must stay below one noise variance
ROUGH_CURVE = 3e-3  # the same share of a noise variance, for the 300 points of a thinned curve
ROUGH_DEVIANCE = 0.5  # of -2 ln likelihood: well below the price of a parameter
FINE_DEVIANCE = 0.06  # the same for the final fit: a quarter of a standard error

# Starting values of a family of fixed order.
SCATTER = 1.2  # of the log unknowns: a factor of ten at two deviations
WILD = 7.0  # a range of the log unknowns this wide suggests that one has run away
REIN = 3.0  # a start by prediction error keeps them this near to the middle of their kind
AGREEING = 2, 3, 10  # optima that must agree: in an easy search, a sound one, a doubtful one
APART = 0.05  # in their logarithms: optima that differ by less are one
MANY_NODES = 15  # from which a start is dear, and the search counts as easy

# The initial state.
SWITCHED = 0.02  # an input that is exactly zero in this share of the rows has an "off"
STILL = 0.01  # of its spread: an input that has moved less has not changed yet
DECAYING = 0.95  # an input that decays explain this well cannot be told from an initial state

# Dead times.
SPACING = 1.4  # between scanned delays: a lag bridges the gap to the nearest one
LONGEST_DELAY = 0.25  # of the rows: a longer one leaves too little response to be judged by
STARTUP_PAYS = 0.9  # the first rows are left out if the others' errors then fall to this share

# Feedback.
LAGS = 8  # rows of an input's own past that the test allows for
REACTION = 3.0  # standard errors, for one false alarm in 300 records. Twice that is beyond doubt.
BIAS = 0.25  # of a gain, and of an output's spread: a move that matters, however unsure
AGREEMENT = 0.1  # of the outputs' energy, within which both criteria simulate alike
DRIVEN = 4  # modes that the noise drives. The weights of more are never determined.
QUIETEST = 1e-5  # of an output's spread: the filter has no digits for less noise than this

# The posterior.
SLOW_COSINES = 64  # hold the corner of any drift that a fit can absorb
LEAST_FREEDOM = 3  # degrees: with fewer, Student's distribution has no variance
UNFIXED = 1e3  # the deviation along a direction that the data do not fix: beyond any interval
POOR_FIT = 60  # per cent: the errors hold a sixth of the output's variance

# Curves.
CLEAR = 20.0  # deviations of the noise, from which a value has a relative error worth the name
ROOT_WINDOW = 2.0  # the last time that is extrapolated from in √t, over the first
ROOT_POINTS = 8  # in that window, so that a cubic leaves four degrees of freedom
MOVING = 0.025  # of its range: a curve that rises more in that window began before it
