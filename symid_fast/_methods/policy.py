"""The priors of the engine and the thresholds of its decisions, each with its reason.

Sizes of buffers, steps of differences and starting values stand beside the code that uses them.
Variances are in units of an output's variance. Odds are stated as 2 ln(Bayes factor).
"""

import math

# --- Priors.
# Without them, least squares on measured records pairs up modes with huge opposite gains, and lets
# modes slower than the record trace the disturbances.

MODE_VARIANCE = 0.3  # The variance that one mode carries: a few modes share an output.
# A mode's variance by prediction error: a loop cancels most of what its input does.
LOOP_MODE_VARIANCE = 8.0
INITIAL_MODE_VARIANCE = 4.0  # Of a mode's initial departure from equilibrium: two spreads.
# The same without inputs. A decay that outlasts the record tenfold starts 35 spreads from its end.
RELEASED_MODE_VARIANCE = 1200.0
# Of a node's initial departure, in units of the widest swing of any temperature.
INITIAL_NODE_DEVIATION = 3.0
# Divided by the duration, the slowest rate whose step response settles within the record.
SLOW_RATE = 4.0
# Divided by the step, the fastest rate that leaves 5 % of its response for the next row.
FAST_RATE = 3.0
LOG_RATE_DEVIATION = 0.5  # Of a log rate beyond SLOW_RATE or FAST_RATE.
SLOWEST_RATE = 1e-4  # Divided by the duration. A slower mode is an integrator to four digits.
# Divided by the duration, without inputs. A slower mode is constant to within a summary's rounding.
FLOATING_RATE = 1e-7
FASTEST_RATE = 20.0  # Divided by the step. A faster mode is feedthrough to eight digits.
FIRST_PRIOR_WEIGHT = 1e-4  # Times the outputs' variance, until a fit shows the noise.
# A prior cost below this share of the misfit is not what holds the fit back.
SLIGHT_PRIOR_SHARE = 0.25
# The priors ignore this share of white noise, which hardly misleads least squares.
IGNORED_WHITE_SHARE = 0.9
# The priors' weight agrees with the residuals once a refit keeps this share of it.
CONVERGED_WEIGHT_SHARE = 0.7
MAX_REWEIGHTINGS = 12  # The refits of an exact fit could otherwise go on without end.
# A known value that keeps only this share of its weight leaves the fit to the data.
RELEASED_WEIGHT_SHARE = 0.01
# The least deviation of a released value's logarithm, however sharply it was given.
RELEASED_DEVIATION = 3.0
# The data's share of a known value's precision is not measured more finely than this.
MIN_DATA_SHARE = 0.05

# --- Evidence.
# An initial state pays this share of a parameter's Occam factor: only the first rows bear on it.
STATE_OCCAM_SHARE = 0.5
# Prior over posterior variance, so that every parameter has an Occam factor.
MIN_OCCAM_RATIO = 8
WHITE_SAMPLE_SHARE = 0.5  # Residuals count as white if this share of the readings is independent.
# The priors' degrees of freedom in the evidence, so that a true integrator can win.
PRIOR_FREEDOM = 30
SIGNIFICANT_LOG_ODDS = 2 * math.log(20)  # Odds of 20 to 1, which match a 95 % interval.
# Odds of 8,000 to 1, which overrule the user, an RC network's signs or a sample.
DECISIVE_LOG_ODDS = 3 * SIGNIFICANT_LOG_ODDS
# No further mode makes up for such odds against a start or against feedthrough.
HOPELESS_LOG_ODDS = 5 * SIGNIFICANT_LOG_ODDS
# The prior odds against a port that integrates: about one in twenty is a capacitor or a battery.
INTEGRATOR_LOG_ODDS = SIGNIFICANT_LOG_ODDS
# A decay must have these odds against a mode that floats: one that does is missed once in 1,000.
FLOATING_LOG_ODDS = 3.1**2
SIGNIFICANT_Z = 2.0  # Standard errors, for one test at the level of 95 %.
MULTIPLE_TEST_Z = 4.0  # Standard errors, for the largest of hundreds of tests.
# A fall by this factor in the residuals' squared first differences shows a fast mode.
DIFFERENCES_RATIO = 1.5
BARE_ODDS = 1.5  # The odds that are listed for a fit that wins by its first differences alone.
# A small misfit does not put this ratio between the squared errors of two fits.
FAR_BETTER_RATIO = 1.5
# So many points of a curve count in full: between so few, a smooth misfit is no noise.
INDEPENDENT_POINTS = 60

# --- Bad data.
SAME_STEP_RATIO = 1.01  # The paper's methods take experiments' steps within this ratio as one.
DEVIATION_PER_MEDIAN = 1.483  # Gaussian noise's standard deviation over its median size.
MAX_SPIKE_ROUNDS = 4  # Spikes are left out in rounds, since gross ones hide the others.
# A long record is searched for spikes if an error reaches this share of a spike's size.
NEAR_SPIKE_SHARE = 0.85
# Spikes that hold less than this share of the cost take no more than that off any odds.
SLIGHT_SPIKE_SHARE = 0.1
# The misfit at large steps is measured on this share of them, and on at least so many.
LARGE_STEP_SHARE, LARGE_STEPS = 0.02, 8
WRONG_SIGN_MAJORITY = 3  # Points of a spectrum with the wrong sign, for each with the right one.
# A port has a clear sign if its response exceeds this share of the noise's variance.
CLEAR_RESPONSE_SHARE = 0.25

# --- The search for the order.
MAX_SEARCHED_ORDER = 30  # No sampled record resolves more real rates.
# So many orders may fail in a row, since a lag behind a lag pays only as a pair.
MAX_IDLE_ORDERS = 3
# While each order leaves less than this share of the cost, the residuals are too smooth to judge
# by.
FALLING_COST_RATIO = 0.7
TRIAL_RATES = 12  # Rates at which a new mode is tried: about one for each factor of e.
FOLLOWED_TRIALS = 2  # So many of the trial rates are refined.
TRIAL_ITERATIONS = 5  # Each followed trial gets so many, before the best goes on.
MANY_SAMPLES = 30  # Beside so many independent samples, a slight prior holds nothing back.
ROWS_OF_A_MODE = 3.0  # A shorter time constant shows its curve on too few rows to be extrapolated.
# From so many inputs and outputs together, a mode has so many parameters that orders differ by
# hundreds in their odds, and rough fits tell them apart.
MANY_CHANNELS = 20
# A gain in first differences is clear from so many times BIC's charge. A mode that traces a drift
# gains a few times that, since it also takes back errors that the drift caused in the other modes.
CLEAR_GAIN_RATIO = 4
MANY_PATHS = 400  # From so many input-output paths, a tied feedthrough is expensive to try.
# So many filters, one for each unknown, cost several times as much as an adjoint sweep.
MANY_FILTERS = 32

# --- Tolerances of fits that are only compared.
# A share of the cost. It is less on long records, where it must stay below one noise variance.
ROUGH_TOLERANCE = 1e-4
START_TOLERANCE = 1e-3  # A share of the cost, for the random starts of a family of fixed order.
# This share of a long-run variance is the tolerance where it is larger. It is far below a
# parameter's Occam factor.
ROUGH_VARIANCE_SHARE = 0.1
SCAN_TOLERANCE = 0.01  # A share of the cost, for fits that are only steps on the way.
# A fit that trails another is given up once a step closes less than this share of the gap: all the
# iterations that are left would not close it.
GAP_SHARE = 0.01
# A share of the cost: about one noise variance, for the 300 points of a thinned curve.
CURVE_TOLERANCE = 3e-3
ROUGH_DEVIANCE = 1.0  # In -2 ln likelihood: well below a parameter's Occam factor.
FINE_DEVIANCE = 0.06  # In -2 ln likelihood, for the final fit: a quarter of a standard error.

# --- The pilot fit of a long record at irregular times.
PILOT_DIVISOR = 16  # The pilot has one row in so many, and so four times the standard errors.
PILOT_REACH = 0.1  # How far the fit to all rows may then move a log rate.

# --- Starting values of a family of fixed order.
START_DEVIATION = 1.2  # Of the log unknowns: a factor of ten at two deviations.
MAX_START_ITERATIONS = 20  # By then, a start that leads to the optimum has nearly reached it.
# A start by prediction error keeps the log unknowns this near to the middle of their kind.
MAX_START_DISTANCE = 3.0
RUNAWAY_DISTANCE = 2.0  # An unknown that lies this much further out has run away.
MAX_STARTS = 2, 8, 14, 20, 26, 32, 38  # By order, since false optima multiply with it.
MAX_EXPENSIVE_STARTS = 4  # For a large network, where each start is expensive.
# Two costs within so many tolerances of the descent belong to one optimum.
SAME_OPTIMUM_TOLERANCES = 10
# So many optima must agree in an easy search, in a sound one and in a suspect one.
AGREEING_OPTIMA = 2, 3, 10
DISTINCT_LOG_DISTANCE = 0.05  # Optima whose logarithms differ by less are one.
# A best fit is suspect if it leaves more than this share of an output's variance.
SUSPECT_ERROR_SHARE = 0.5
# A flow that repeats gets as many as the evidence asks for: from a swell to an hour's burst.
HARMONICS = 3, 8, 16
MANY_PARTS = 30  # Among so many some part is always loose, which does not make the fit suspect.
MANY_NODES = 15  # From so many nodes a start is expensive, and the search counts as easy.

# --- Tables over an operating point.
# An offset's knots crowd at the ends as Chebyshev's points do, and are 4 % apart at most.
KNOTS = 41
ROWS_OF_A_KNOT = 20  # At least, so that a short record gets fewer knots.
GAIN_KNOTS = 11  # A gain has fewer, since the input must vary at each.
# The prior variance of a mode's gain: an input's RMS value moves an output by its spread.
TABLE_GAIN = 1.0
TABLE_TERMS = 3  # Parameters that a table is charged for: a level, a slope and a bend.
# The share of its size by which a table varies over the range, before the data are seen.
TABLE_CHANGE = 0.3
# A monotonic offset's cost over a free one's, from which the free one is worth a search. It is
# low, since the misfit makes the priors so heavy that they hold the free one back too.
COSTLY_TREND_RATIO = 1.1

# --- The initial state.
MIN_OFF_SHARE = 0.02  # An input that is exactly zero in this share of the rows has an "off".
OFF_EXCESS = 4  # Zeros for each reading of the next value: more than rounding alone gives.
# An input that has moved by less than this share of its spread has not changed yet.
STILL_INPUT_SHARE = 0.01
# If decaying exponentials explain this share of an input, it cannot be told from an initial state.
DECAYING_INPUT_SHARE = 0.95
# A supply that sags after it is switched on keeps this share of its first value, at least.
MIN_SAGGED_SHARE = 0.5
# An input is a level that an output follows if the two start within this share of its change.
SAME_LEVEL_SHARE = 0.5

# --- Dead times.
DELAY_GRID_RATIO = 1.4  # Between scanned delays: a lag bridges the gap to the nearest one.
# A share of the rows. A longer delay leaves too little response to be judged by.
LONGEST_DELAY = 0.25
# In noise variances: a delay is refined to a seventh of a standard error.
FINE_DELAY_DEVIANCE = 0.02
# The first rows are left out if the others' squared errors then fall to this share.
STARTUP_ERROR_RATIO = 0.9
# Divided by the step. The prior holds a mode that stands for a jump near FAST_RATE, or a bit below.
JUMP_RATE = FAST_RATE / 2

# --- The choice of the criterion.
# A loop's bias is about the errors' share of the variance, which at this fit is 1 in 400.
CLOSE_FIT_PERCENT = 95
# At any lag. This much halves the worth of samples with first-order noise.
MAX_AUTOCORRELATION = 1 / 3
MAX_LAG_SHARE = 0.25  # At lags beyond this share of the rows, an autocorrelation rests on too few.
# A ratio of squared errors. A fit with twice another's errors is not of the same system.
FAR_WORSE_RATIO = 4.0
# The gains' variance by prediction error over that by simulation error, whose own intervals may be
# half too short.
MAX_VARIANCE_RATIO = 4.0

# --- Feedback.
LAGS = 8  # Rows of an input's own past that the test allows for.
ROWS_PER_REGRESSOR = 5  # With fewer, the test is not made.
MAX_ROUGH_ORDER = 4  # Of the fit with free modes that gives a second opinion on a loop.
# Standard errors, for one false alarm in 300 records. Twice as many are conclusive.
REACTION_Z = 3.0
# A loop round feedthrough explains this share of an input's innovations, and a misfit does not.
DIRECT_SHARE = 0.25
# A move by this share of a gain, and of an output's spread, matters however unsure it is.
LARGE_BIAS_SHARE = 0.25
# Both criteria simulate alike if they differ by less than this share of the outputs' energy.
AGREEMENT_SHARE = 0.1
# True feedthrough leaves at most this share of the outputs' energy unexplained.
GOOD_SIMULATION_SHARE = 0.25
# Modes that remove less than this share of the innovations' variance do nothing for a loop's bias.
SLIGHT_GAIN_SHARE = 0.02
MAX_DRIVEN_MODES = 4  # Modes that the noise drives. The weights of more are never determined.
MIN_NOISE = 1e-5  # A share of an output's spread. The filter has no digits for less noise.

# --- The posterior.
SLOW_COSINES = 64  # So many hold the corner of any drift that a fit can absorb.
SLOWEST_COSINES = 8  # So many hold most of a drift that lasts for a tenth of the record.
MIN_SPECTRUM_FREEDOM = 8  # Degrees of freedom: fewer cosines show no shape.
MIN_FREEDOM = 3  # With fewer degrees of freedom, Student's distribution has no variance.
# Widens the standard errors, since an order that wins on drifting residuals has absorbed drift.
SELECTION_FACTOR = 1.4
UNFIXED_DEVIATION = 1e3  # Along a direction that the data do not fix: beyond any interval.
UNFIXED_COUNT = 0.5  # Unfixed directions are counted smoothly, and from this count there is one.
UNBOUNDED_LOG_DEVIATION = 3  # Far beyond any linearisation, so the interval has no limits.
# A quantity whose standard error is below this share of its unit is fixed by the drawing.
NEGLIGIBLE_ERROR = 1e-9
# Slow cosines of an experiment beyond those that it absorbs: enough to show the spectrum's slope.
SPARE_COSINES = 3
# Signals that the experiments of one stretch absorb: half of its slow cosines.
OWN_SIGNALS = SLOW_COSINES // 2
# Of a part's logarithm. Over the interval of a sharper one, the cost is as good as a parabola.
CURVED_LOG_DEVIATION = 0.15
# A profile is followed to so many times the height of a 95 % interval, past any low ridge.
PROFILE_OVERSHOOT = 1.5

# --- Curves.
# The RMS relative error that impedance analysers are typically specified to.
CALIBRATION_ERROR = 0.005
# From so many deviations of the noise, a value has a meaningful relative error.
CLEAR_SIGNAL_Z = 20.0
WIDE_RANGE_RATIO = 10.0  # A rise over this ratio would lose its beginning in absolute errors.
# A start is refitted if it calls for less than this share of the priors' weight.
CURVE_REWEIGHT_SHARE = 0.1
EARLY_FALL_RATIO = 0.95  # A rise that twice falls to this share of its last value starts in noise.
ROOT_WINDOW = 2.0  # The last time over the first, in the window that is extrapolated in √t.
ROOT_POINTS = 8  # In that window, so that a cubic leaves four degrees of freedom.
# The line's slope must be so many standard errors, so that the level is good to a tenth of its
# rise.
ROOT_RISE = 10.0
# The curve counts as straight up to this ratio of the line's squared errors to a cubic's.
ROOT_MISFIT = 1.5
# A curve that rises by more than this share of its range in that window began before it.
EARLY_RISE_SHARE = 0.025

# --- The fluctuation test.
SURPRISE = 20  # The prior odds against an input acting on another quantity than its own gain.
VARIATION_RATIO = 2.0  # What varies must halve the squared errors, even at decisive odds.
# It must cut those of the best linear model by this factor, or it only mimics a missing mode.
BEYOND_LINEAR_RATIO = 1.15
# Ordinary least squares takes this share of the errors as noise, so that the priors only bound it.
SLIGHT_NOISE_SHARE = 0.01
CHANGE_ERROR = 0.1  # Of a change, on either side: its course is never quite a step or a line.
EXPLAINED_SHARE = 0.1  # What leaves less than this share of the squared errors explains them all.
CURVATURE_SHARE = 0.02  # Of the squared errors: an input's square that explains more is tested.
LINEAR_RATIO = 2.0  # A linearisation holds while no time constant moves by this factor.
LEAST_SHARE = 0.02  # Of a weight or a rate, that is left after a move: beyond any linearisation.
FINEST_ERROR = 1e-5  # In an output's spreads: the signals are no more exact than this.

# --- Findings.
DISAGREEMENT_RATIO = 1.2  # The ratio of two answers that would lead a user to different decisions.
NOTICEABLE_RATIO = 1.05  # The least ratio of two answers that is worth a word.
SLIGHT_MOVE_SHARE = 0.25  # Of the leading quantity's change: a smaller one beside it is not told.
# The limits of a derived quantity that lie within this ratio fix it, however loose its parts are.
LOOSE_DERIVED_RATIO = 2.0
DISAGREEMENT_Z = 3.0  # Two sound answers seldom differ by so many standard errors.
POOR_FIT_PERCENT = 60  # At this fit the errors hold a sixth of the output's variance.
NO_RESONANCE_PERCENT = 98  # A closer fit leaves no room for an oscillation that matters.
# A mode decays to under 2 % within a step if its rate times the step is above this.
INSTANT_RATE = 4
LOOSE_INTERVAL_RATIO = 10  # The upper limit of a time constant's 95 % interval over the lower.
LOOSE_LOG_DEVIATION = math.log(LOOSE_INTERVAL_RATIO) / 4  # Gives such an interval.
NEGLIGIBLE_GAIN = 0.1  # In spreads of the output, for a change of the input by its own spread.
# A step response hesitates if it starts with less than this share of its steepest mean slope.
PROMPT_SLOPE_SHARE = 0.3
# From this ratio of its limits, a time constant may belong to modes that mimic a delay.
VAGUE_INTERVAL_RATIO = 1.3
MAX_VARIANCE_INFLATION = 200  # Of one input by the others: a correlation of 0.9975.
MAX_DAMPING_RATIO = 0.8  # Pairs that are damped more than this are as good as real.
POOR_CURVE_ERROR = 0.1  # A curve's fit is poor if its worst relative error is larger.
# A slow rate with this relative standard error is only four of them from zero.
OPEN_ENDED_LOG_DEVIATION = 0.25
ALMOST_CONSTANT = 0.02  # An input's spread over its mean: about what a meter's own noise is.

# --- Intervals and findings of a curve.
# A curve has not settled if at its end it still gains this share of its rise in a factor e of time.
# A single stage is then 1 % short of its final value.
UNSETTLED_SLOPE = 0.05
# A stage is at most so many times slower than the curve resolves, unless the points insist.
FARTHEST_STAGE = 10
# An analyser keeps within this share of the impedance, so a larger misfit is the specimen's.
CONSISTENT_ERROR = 0.01
SLIGHT_PEAK = 0.01  # Of a distribution's resistance. A smaller peak counts with its neighbour.
# A peak rises above its valley by the first share of its own height. That rise and its height add
# up to the second share of its neighbour's. Less is within the ripple that smoothing leaves.
PEAK_DIP, PEAK_RIPPLE = 0.05, 0.2
# A time constant above this share of the longest that the curve resolves has not settled in it.
OPEN_ENDED_REACH = 0.5
# A mode slower than the curve resolves is extrapolated, so only a rate this precise bounds it.
EXTRAPOLATED_LOG_DEVIATION = 0.02
# A gain is fixed if the largest limit of any gain is so many times the width of its interval.
UNSETTLED_WIDTH_RATIO = 2
# A time constant this factor outside the resolved range shows too little of its shape.
RESOLVED_MARGIN = 2
POOR_CURVE_FIT_PERCENT = 90  # Below this fit the errors hold over 1 % of a curve's variance.

# --- Excitation.
# An input is drowned if its response has less than this share of the free response's variance, and
# less than DROWNED_ERROR_RATIO times the errors'.
DROWNED_RESPONSE_SHARE = 0.1
DROWNED_ERROR_RATIO = 100  # A response of ten times the RMS error shows, however large the rest.
MIN_SINE_ROWS = 16  # Fewer rows match a sine too easily.
# The first rows speak for an input if their variance over that of all rows lies between these.
TYPICAL_VARIANCE_RATIOS = 0.8, 1.25
# A trend explains at most 6 / π² of the variance of a sine's whole period.
MAX_SINE_TREND_SHARE = 0.8
# A pure sine obeys u[k - lag] + u[k + lag] = c u[k]. This much of its variance is left for noise.
MAX_SINE_RECURRENCE_ERROR = 0.1
MIN_SINE_PEAK_SHARE = 0.8  # The main lobe of a sine's spectrum holds 90 % of its power.
# An input is one sine if that leaves less than this share of its variance: a tenth of its spread.
MAX_SINE_RESIDUAL_SHARE = 0.01

# --- Intervals, and the parts of a network.
# A gain has no bound if open-ended modes add more than this share of its standard error, since they
# could add any multiple of that.
OPEN_ENDED_GAIN_SHARE = 0.1
# Divided by the duration. A slower mode has over 13 % of its step response left when the record
# ends.
OPEN_ENDED_RATE = SLOW_RATE / 2
# A combination of parts is fixed if the limits of its interval are within a factor of about two.
FIXED_LOG_DEVIATION = LOOSE_LOG_DEVIATION / 3
# The least singular value of the combinations' gradients. Below it, one nearly follows from the
# rest.
MIN_COMBINATION_INDEPENDENCE = 0.1
# Divided by the duration. A slower mode's gain so dwarfs its response that the summary's rounding
# sets its rate, and the standard error of that means nothing.
INTEGRATOR_RATE = 0.02
# A part whose profile reaches this factor beyond its linearised interval is not fixed.
WIDENED_RATIO = 1.5
# A quantity follows a part to zero or to infinity if it still goes as this power of the part.
OPEN_END_POWER = 0.25

# --- A controller read backwards, and an output that it holds.
# A controller's law holds almost exactly, so its inverse leaves at most this share of the variance.
INVERSE_ERROR_SHARE = 1e-2
# The least size of the negative feedthrough, in spreads: it must carry much of the output.
INVERSE_FEEDTHROUGH = 0.3
# Beside the feedthrough, a smaller gain or sum of modes counts as none, as in the inverse of an
# integrating or a proportional controller.
INVERSE_GAIN_SHARE = 0.03
# An input that works against another has a correlation below this with it, even if it switches.
OPPOSED_CORRELATION = -0.25
# The other inputs leave at most this share of its variance, which unlogged disturbances cause.
MAX_UNFOLLOWED_SHARE = 1 / 3
# A lag smooths, so a driven output's first differences hold less than this share of the input's.
MIN_HELD_ROUGHNESS = 0.5

# --- Oscillation and dead times as findings.
# Complex poles must cut the squared errors by this factor, since any further poles cut them a
# little.
RESONANCE_ERROR_RATIO = 2
# A dead time that leaves less than this share of the cost explains the misfit, so no oscillation is
# sought.
DELAY_EXPLAINS_SHARE = 0.1
# An input must change by its spread within the hesitation divided by this. To a smoother one, a lag
# looks like a delay.
SHARP_CHANGE_DIVISOR = 4

# --- Channels out of step, and inputs that switch between rows.
MIN_SWITCHES = 4  # The instants of fewer switches have no scatter to judge by.
# An input switches if it changes so many times more in one row than in the rows to either side.
SWITCH_RATIO = 4
# In rows. Instants that lie anywhere within one step scatter by 0.29, and at its two ends by 0.5.
MAX_SWITCH_SCATTER = 0.6
CONTROLLER_ROWS = 2  # A controller answers a reading within so many rows.
# A response is steepest at its start, so before lag 0 a lead reaches this share of the peak.
LEADING_SHARE = 0.75
# Beside a misfit, a skew must leave less than this share of the errors' squared first differences.
# Two channels with a common cause gain a few per cent by a shift too.
SKEW_ERROR_SHARE = 0.9
# A jump leaves this correlation between second differences, and the top of a lag does not.
JUMP_CORRELATION = 0.2
# No misfit shows a jump that is one row late, so it must cause a quarter of the output's changes.
LATE_JUMP_CORRELATION = 0.5
# Standard errors of a correlation of first differences. Those are heavy-tailed and correlated.
SKEW_Z = 1.5 * MULTIPLE_TEST_Z

# --- Graphs.
# The chance that a graph has any false edge. It is shared evenly among all that are offered.
FALSE_EDGE_CHANCE = 0.02
# A step that gains less than this in -2 ln likelihood moves no value by a third of its error.
NEGLIGIBLE_DEVIANCE = 0.1
# In -2 ln likelihood for each reading. Weights that are this near to the best lose about 1 % of the
# information.
REWEIGHTING_GAIN = 0.005
# The deviation of a weight that nothing fixes, in units of its typical size.
UNFIXED_WEIGHT_DEVIATION = 100.0
# The expected number of edges of the median weight that a graph lacks, from which it says so.
MISSED_EDGES = 0.5
# The chance that one kind of test of a graph's assumptions fails where they hold.
GRAPH_FALSE_ALARM = 0.001
# A one-way or negative conductance matters from this share of the resistor's, or of the median.
GRAPH_CONDUCTANCE_SHARE = 0.25
# A conductance has changed if it differs by this share between two parts of a record.
GRAPH_CHANGE_SHARE = 0.1
# An output's response is wrong if, in a band of frequencies, it is off by this share.
GRAPH_RESPONSE_SHARE = 0.05
# A weight that could be so many times as great does not serve to decide with.
LOOSE_WEIGHT_RATIO = 10.0
# Noise on the modes is fitted to the rows without any gap, so it is tried if this share is whole.
WHOLE_ROW_SHARE = 0.5
# Whitening that multiplies the squared simulation errors by this much has met a wrong model, since
# under a right one it changes them only by chance.
WORSE_SIMULATION_RATIO = 2.0
# Of the median capacitance. A smaller node only follows its neighbours, which leaves its size open.
LEAST_CAPACITANCE_SHARE = 1e-4
# A drawing that was found gets a flow at each node if one level explains the offsets this rarely.
GRAPH_OFFSET_CHANCE = 0.01
# Forecasts use the fit's noise, unless the parts' variances are so many times what it implies.
GRAPH_NOISE_INFLATION = 2.0

# --- Observers and forecasts.
# The relative standard error of an input's effect, or of a mode, before the history is seen.
EFFECT_DEVIATION = 0.2
# Likewise of a mode that is too slow for the fit to have found, as a share of the others' effect.
MISSED_MODE_SHARE = 2.0
# A drift with up to so many times the power of the white noise passes for that noise.
HIDDEN_DRIFT_POWER = 3.0
# Over a hole in the rows, an input may be so many of its standard deviations from its held value.
UNLOGGED_SPREADS = 2.0
# The alarm's sums find a bias of twice these shares of an innovation's deviation soonest.
ALARM_ALLOWANCES = 0.5, 0.125
# The mean rows between false alarms, for white noise. That is ten times what the manual states,
# which leaves room for a noise model that is only estimated.
QUIET_ROWS = 1e8
# The alarm also allows for so many standard errors of the bias that a fitted model may have, up to
# this many deviations of an innovation. Beyond that the model is of no use, whatever the reason.
ALARM_BIAS_Z, LARGEST_BIAS = 3.0, 2.0
# An innovation counts as at most so many deviations, so that one or two wild rows raise no alarm.
ALARM_CLIP = 4.0
# The rows for which an alarm stays on.
ALARM_ROWS = 1000
# A past whose errors are so many times the fit's, and this share of the output, is not normal.
MISFIT_RATIO, NEGLIGIBLE_MISFIT = 5.0, 0.002
