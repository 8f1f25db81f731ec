"""The tuned constants: every number that could have been another, and moves a result.

Beside each stands its source, and the benchmark that would show it wrong, as in
``python -m benchmarks regimes.count``. A value is

* derived, if the comment's argument gives it;
* cited, if a publication does;
* calibrated, if it was chosen for how it does in simulation. "By judgement" says that no
  other value was compared with it.

A paper's own formula keeps its numbers beside it, as do tolerances and limits on work.
"""

# --- The search and the count of thresholds

# Parameters that a threshold counts in BIC. With one, it finds too many.
BIC_THRESHOLD_PARAMETERS = 3  # calibrated: count.none
# With trim="auto" a regime of k coefficients needs a k + b rows, and a kink's so many, unless
# that is more than the share. Below the share, its deviance rises by (c + k) log(share / own).
REGIME_ROWS = (3, 2)  # calibrated: trimming.tails
KINK_REGIME_ROWS = 3  # calibrated by judgement: trimming.models
FULL_SHARE = 0.15  # cited, Andrews (1993): trimming.centre
SMALL_REGIME_PENALTY = 4  # calibrated: trimming.centre
# A likelihood's joint search takes a small regime to gain at most this times what one Newton step
# does. That is the most for a level alone, reached where the regime has no events.
SMALL_REGIME_GAIN = 2  # derived: trimming.exactness
# Where q's slope switches, a regime that holds the ties at q's floor or ceiling needs no
# other rows, or else so many; in a small sample, one for so many ties.
BESIDE_MASS_ROWS = 5  # calibrated: constants.mass_point
BESIDE_MASS_DIVISOR = 4  # calibrated by judgement: constants.mass_point

# --- A threshold's set

# Up to so many switching coefficients, a weak jump's ratio keeps to its law.
FEW_SWITCHING = 5  # calibrated: hard_sets.shaped
FEW_SWITCHING_LIKELIHOOD = 4  # calibrated by judgement: likelihoods.awkward
# The critical value's penalty for each further one, and for each log threshold variable.
SELECTION_PENALTY = 4.0  # calibrated: hard_sets.fresh
# A system's set also holds the best splits under unequal noise, if that gains so much in deviance:
# chi-square's 99.9% point.
OWN_NOISE_GAIN = 10.83  # calibrated by judgement: systems.coverage
# Of a likelihood kink's ratio. With one, sets of weak kinks covered as little as 0.87.
KINK_RATIO_DEGREES = 2  # calibrated: likelihoods.kink_levels
# A smooth transition's noise is measured over at least this times s.d.(q) n^-0.2.
TRANSITION_NOISE_WIDTH = 0.5  # calibrated by judgement: transition.coverage
# Heavy tails temper the posterior's evidence from the means by this power of their factor.
TEMPERING_POWER = 0.25  # calibrated: bayes.awkward
# The posterior's noise may drift along a column with this z ratio, at this cost in log evidence.
SCALE_DRIFT_Z = 2.0  # calibrated by judgement: jumps.coverage
SCALE_DRIFT_PRICE = 4.0  # calibrated: jumps.coverage
# A regime that common columns fit exactly has an SSR of this times the other's variance.
EXACT_FIT_SSR = 0.01  # calibrated: bayes.small_regimes
# A density's curvature is spread over a window of this times n^-0.2.
CURVATURE_WINDOW = 1.5  # calibrated by judgement: bayes.awkward
# Points at which a dynamic panel's critical values are simulated.
DYNAMIC_GRID_POINTS = 8  # calibrated by judgement: constants.dynamic_points

# --- Coefficients' intervals and bands

# The level of the set behind a union, where there is no mixture.
USUAL_UNION = 0.8  # cited, Hansen (2000): coverage.default
# In the set behind the union, a regime needs so many rows for each coefficient, and for at
# least two. A penalty counts only beyond that of a regime with this share.
UNION_ROWS = 10  # calibrated by judgement: trimming.models
UNION_REGIME_SHARE = 0.025  # calibrated: trimming.tails
# A mixture pools its candidates into so many blocks, up to this ratio: a p-value of 1e-4.
MIXTURE_POINTS = 40  # calibrated by judgement: sharp.jumps
MIXTURE_REACH = 20  # calibrated by judgement: sharp.jumps
# Its guard grows two-sided with this power of the share of rows in the threshold's set.
GUARD_LEAN_POWER = 2  # calibrated: sharp.faint
# A sandwich can all but vanish where the jackknife does not. Their ratio is capped at this.
JACKKNIFE_RATIO_CAP = 4  # calibrated by judgement: hard_sets.shaped
# Where a transition's width has no bound, its union's level goes this share of the way to 1.
OPEN_WIDTH_UNION_SHARE = 0.5  # calibrated by judgement: transition.coverage
# A donut fit drops the rows within so many bandwidths, but at most one in so many of a regime.
DONUT_BANDWIDTHS = 1.0  # calibrated by judgement: smoothed.index_and_absolute
DONUT_DIVISOR = 3  # calibrated by judgement: smoothed.index_and_absolute
# A smoothed threshold's standard error is such that this level's normal interval holds its set.
THRESHOLD_ERROR_LEVEL = 0.95  # calibrated by judgement: smoothed.errors
# With an index or absolute loss, it refits so many rows in all, but no fewer samples. Normal
# draws replace it if the criterion rules out what lies twice this level's quantile away.
BOOTSTRAP_REFIT_ROWS = 10_000_000  # calibrated by judgement: constants.large_smoothed
BOOTSTRAP_LEAST_REFITS = 99  # calibrated by judgement: constants.large_smoothed
NORMAL_LIMIT_LEVEL = 0.999  # calibrated by judgement: constants.large_smoothed
# The share of the mean in each row's density, which keeps a quantile's information of full rank.
DENSITY_SHRINKAGE = 0.05  # calibrated by judgement: likelihoods.coverage
# The least share of the information that JIVE keeps. Nearer zero its estimate has no mean.
JIVE_LEAST_SHARE = 0.5  # calibrated by judgement: dynamic.persistent
# Thresholds at which a dynamic panel's union takes JIVE too.
JIVE_POINTS = 5  # calibrated by judgement: constants.dynamic_points
# A band for a new y finds at most so many trends in the noise's size. A regime has tails of
# its own once so many of its rows lie in each.
MOST_SCALE_TRENDS = 3  # calibrated by judgement: questions.coverage
QUANTILE_TAIL_ROWS = 5  # calibrated by judgement: constants.regime_tails
# A panel's variogram is measured up to this share of an entity's periods, and extrapolated beyond.
VARIOGRAM_REACH = 2 / 3  # calibrated by judgement: forecasts.panels

# --- Counts

# In fewer rows than this, counts take quasi-likelihood errors in the sandwich's place.
FEW_ROWS_OF_COUNTS = 100  # calibrated by judgement: quasi.coverage

# --- Serial correlation

# Partial autocorrelations are raised by (a + b r) / n and by a / n: twice Kendall's bias or so.
AUTOCORRELATION_BIAS = (3, 6)  # calibrated by judgement: hard_sets.shaped
# Their cap: in sets, and in the tests' sieve.
MOST_PERSISTENT_IN_SETS = 0.95  # calibrated by judgement: hard_sets.near_unit_root
MOST_PERSISTENT_IN_TESTS = 0.98  # calibrated by judgement: size.serial
# "auto" goes serial beyond this z in an order that looks like time, and this z in any other.
SERIAL_GATES = (1.645, 3.0)  # calibrated: dependent.counts
# It looks at the residuals' correlation within so many lags. A set's model has up to the last.
GATE_LAGS = (1, 4)  # calibrated: dependent.counts
# A split that was searched for takes as much from the autocovariances as so many means do.
# They are raised again in so many rounds, since the loss depends on the persistence.
SPLIT_BIAS = 3  # calibrated: dependent.counts
BIAS_ROUNDS = 2  # calibrated: dependent.counts
# Less autocorrelation than this moves no interval.
LEAST_CORRELATION = 0.03  # calibrated by judgement: dependent.series_tests
# Options that ignore it warn from this autocorrelation, and this z.
PLAIN_CORRELATION = 0.2  # calibrated by judgement: findings.rates
PLAIN_Z = 3  # calibrated by judgement: findings.rates
# q is a calendar if this share of its gaps lie this close to their median, as months do.
EVEN_GAPS = (0.7, 0.11)  # derived: dependent.orders
# The rows look like time if q's ranks have this autocorrelation, and so many standard errors.
PERSISTENT_RANKS = (0.3, 3)  # calibrated by judgement: dependent.orders
# q moves as time does beyond this correlation: with its neighbour, or with the rows' order.
TIME_CORRELATION = 0.9  # calibrated by judgement: dependent.orders
# The rows were sorted by y if at most this share of its steps go against the others.
UNSORTED_SHARE = 0.1  # calibrated by judgement: dependent.orders
# A candidate's scale comes from refits: the least and the most, of each spacing, on each side.
# They reach as far as the set of this level would, at the scale of no threshold.
SCALE_POINTS = (2, 6)  # calibrated by judgement: dependent.panel_sets
SCALE_REACH_LEVEL = 0.999  # calibrated by judgement: dependent.panel_sets
# The size of the errors that a candidate moves leans on the local scale, as on so many rows.
LOCAL_SCALE_ROWS = 20  # calibrated: dependent.panel_sets
# Dependence raises the critical value by this for each switching coefficient, over the gain.
PERSISTENCE_PENALTY = 2.0  # calibrated: dependent.panel_sets
# Persistence lowers an interval's degrees of freedom, down to this.
LEAST_SERIAL_DEGREES = 4  # calibrated by judgement: hard_sets.near_unit_root
# Before a test goes serial, BIC may add so many thresholds to explain the correlation.
FURTHER_THRESHOLDS = 3  # calibrated by judgement: dependent.counts
# The draws take their persistence from that fit if it leads the null by this much.
DECISIVE_BIC = 20  # calibrated by judgement: dependent.counts
# The evenly spaced splits of the statistics beside the sup-LM.
COMPANION_SPLITS = 30  # calibrated by judgement: dependent.counts
# The test of local projections refits every horizon at so many splits.
PROJECTION_TEST_SPLITS = 25  # calibrated by judgement: projections.size
# A dynamic panel warns below this p-value of AR(2), and notes AR(2) and J below the second.
AR2_WARNING_LEVEL = 0.01  # calibrated by judgement: findings.rates
GMM_NOTE_LEVEL = 0.05  # calibrated by judgement: findings.rates
# Any model with instruments warns below this p-value of J.
J_WARNING_LEVEL = 0.001  # calibrated by judgement: findings.rates

# --- Tests on many rows

# From so many rows the default test draws sums over blocks, which each hold about this share
# of the score's variance, and signs for so many rows.
BLOCKED_ROWS = 10_000  # calibrated by judgement: default_test.blocks
BLOCK_SHARE = 0.05  # calibrated by judgement: default_test.blocks
SIGNED_ROWS = 512  # calibrated by judgement: default_test.blocks
# A normal walk's maximum falls short of a continuous path's by so many deviations of a step.
OVERSHOOT = 0.5826  # cited, Broadie, Glasserman and Kou (1997): default_test.blocks

# --- Skewed and unequal noise

# The test pools variances beyond this skewness, unless one row has this share of the squares.
POOLING_SKEWNESS = 1.0  # calibrated by judgement: size.awkward
OUTLIER_SHARE = 0.5  # calibrated by judgement: default_test.outlier
# A test pulls in the errors of at most this share of rows, to this many s.d. of the others
# or until each has this share of the others' squares.
GROSS_ROWS = 0.01  # calibrated by judgement: default_test.outlier
GROSS_DEVIATIONS = 4  # calibrated by judgement: default_test.outlier
GROSS_SHARE = 0.1  # calibrated by judgement: default_test.outlier
# A mean's t ratio errs by the squared skewness over the rows. Intervals warn beyond this much
# a row, and this much in all, if the median lies so many s.d. aside, in so many rows.
SQUARED_SKEWNESS_PER_ROW = 0.08  # calibrated by judgement: findings.rates
LEAST_SQUARED_SKEWNESS = 4.0  # calibrated by judgement: findings.rates
SKEWED_MEDIAN = 0.2  # calibrated by judgement: findings.rates
SKEWED_ROWS = (20, 5000)  # calibrated by judgement: findings.rates
# Normal errors in a posterior are too skewed beyond this, and this z of the sign test.
POSTERIOR_SKEWNESS = 2  # calibrated by judgement: findings.rates
POSTERIOR_SIGN_Z = 3  # calibrated by judgement: findings.rates
# A p-value in this range is weak evidence if skewed noise drifts in size by this z.
MARGINAL_PVALUES = (0.01, 0.05)  # calibrated by judgement: findings.rates
DRIFT_Z = 3  # calibrated by judgement: findings.rates
# kind="f" warns of a variance that is larger by this z, and by this share.
UNEQUAL_VARIANCE_Z = 3.5  # calibrated by judgement: findings.rates
UNEQUAL_VARIANCE_SHARE = 1 / 3  # calibrated by judgement: findings.rates
# It also warns if this share of rows keep their own residuals.
MOST_UNRESAMPLED = 0.2  # calibrated by judgement: findings.rates
# Fewer clusters, or periods of a panel, than this are few.
FEW_CLUSTERS = 20  # calibrated by judgement: findings.rates
# A survey's degrees of freedom are few below this.
FEW_DESIGN_DEGREES = 8  # cited, NCHS presentation standards: health.survey

# In a tail, the ratio keeps to the score in regimes of so many rows, and so much information. For a
# rare outcome, that counts the events which the null expects.
RATIO_ROWS = 90  # calibrated by judgement: health.ratio
RATIO_INFORMATION = 20  # calibrated by judgement: health.ratio

# --- Abrupt or smooth

# A smooth curve is a cubic spline in so many pieces of equal rows, with further knots at these
# shares from either end. The variance of its longest wave, over the noise's, is none or one of
# a geometric series: least, greatest, and how many.
CURVE_PIECES = 20  # calibrated by judgement: abruptness.curves
CURVE_TAILS = (0.001, 0.005, 0.02)  # calibrated by judgement: abruptness.curves
CURVE_ROUGHNESS = (3.0, 3e12, 19)  # calibrated by judgement: abruptness.curves
# Draws come from a fit with so many times the best variance. Along each wave, serial errors
# are taken to explain y up to so many of their deviations.
CURVE_ROUGHENING = 7  # calibrated: abruptness.curves
NOISE_REACH = 2  # calibrated by judgement: abruptness.dependent
# The test tries so many splits, and needs so many distinct values of q.
ABRUPT_SPLITS = 500  # calibrated by judgement: abruptness.curves
FEW_CURVE_VALUES = 20  # calibrated by judgement: abruptness.real

# --- Instruments

# The p-value that admits the first stage's spline. A needless one costs little and a missing
# one much. Its knots are the quintiles, on ranks from -1 to 1.
SPLINE_LEVEL = 0.05  # calibrated by judgement: endogenous.first_stage_q
# fmt: off
SPLINE_KNOTS = (-0.6, -0.2, 0.2, 0.6)  # calibrated by judgement: endogenous.first_stage_q
# fmt: on
# A p-value of curvature in q that sound data do not reach.
CURVATURE_LEVEL = 1e-4  # calibrated by judgement: findings.rates
# The normal scores of an endogenous q at which its probit is fitted.
RANK_CUTS = tuple(0.4 * k for k in range(-6, 7))  # calibrated: structural.coverage
# The p-value at which that probit takes further terms.
RANK_TERM_LEVEL = 0.02  # calibrated: structural.coverage
# The degree of those terms, in the cut and the instruments' fit together.
RANK_SHAPE_DEGREE = 4  # calibrated: structural.coverage
# Terms of their own go to at most this many of the exogenous columns.
RANK_COLUMNS = 8  # calibrated by judgement: structural.speed
# The default correction's degree, with strong instruments for q and with weak ones. A cubic misses
# the bend of an absolute value.
RANK_DEGREES = (5, 9)  # calibrated: structural.weak
# A rank is refused if it depends on one of this many cells of an instrument, at a p-value
# of CURVATURE_LEVEL, and the fit moves by this share of the error's deviation without that.
DEPENDENCE_CELLS = 32  # calibrated by judgement: structural.refusals
DEPENDENCE_SHIFT = 0.05  # calibrated: structural.refusals
# They are weak below this partial R-squared.
RANK_LEAST_SHARE = 0.15  # calibrated by judgement: structural.weak
# Instruments are weak below this first-stage F. The bias of 2SLS, in standard errors, is
# about the surplus instruments over the root of their number times F, so F must grow with them.
WEAK_F = 10.0  # cited, Staiger and Stock (1997): findings.rates
WEAK_F_PER_INSTRUMENT = 2.0  # calibrated by judgement: findings.rates
# Below this first-stage F times the instruments' number, a test has little power, and a
# dynamic panel's union needs conditional intervals. A control that keeps less is no instrument.
WEAK_CONCENTRATION = 30.0  # calibrated by judgement: findings.rates
# A dynamic panel warns unless its joint first-stage F rejects at this level.
IDENTIFICATION_LEVEL = 0.01  # calibrated by judgement: dynamic.weak
# A dynamic panel of few entities gives up steps among its instruments, down to so many knots.
FEWEST_KNOTS = 2  # calibrated by judgement: constants.few_entities
# Many instruments' bias in standard errors, at which a 95% interval covers 88%.
INSTRUMENT_BIAS = 0.75  # derived: findings.rates

# --- Other findings

# Smoothing's bias in standard errors: worth a note, and at which a 95% interval covers half.
NOTABLE_SMOOTHING_BIAS = 0.7  # calibrated by judgement: findings.rates
GRAVE_SMOOTHING_BIAS = 2.0  # derived: findings.rates
# q has a long tail if its s.d. is so many times what its quartiles suggest.
LONG_TAIL_RATIO = 3  # calibrated by judgement: findings.rates
# For a transition's narrowest width, q's s.d. counts as at most so many interquartile ranges.
BULK_SPREAD = 5  # calibrated by judgement: differential.disagreements
# Values within so many widths of the location lie in the transition.
TRANSITION_REACH = 5  # calibrated by judgement: findings.rates
# Chains have mixed up to this R-hat, and from so many effective draws.
WORST_R_HAT = 1.05  # calibrated by judgement: findings.rates
LEAST_EFFECTIVE_DRAWS = 100  # calibrated by judgement: findings.rates
# y is discrete at a quantile if this share of rows lie on the fit.
MOST_TIED = 0.05  # calibrated by judgement: findings.rates
# A column is a lag of y if this share of its changes follow y's, to this tolerance.
LAG_SHARE = 0.8  # calibrated by judgement: lags.recognition
LAG_TOLERANCE = 0.02  # calibrated by judgement: lags.recognition
# A lag's bias beside fixed effects, in standard errors, at which a 95% interval covers 93%.
NICKELL_BIAS = 0.4  # derived: lags.limit
# Two columns that agree in this share of rows are one, and neither is the other's lag.
SAME_COLUMN_SHARE = 0.9  # calibrated by judgement: lags.recognition
# With fewer periods than this for each parameter, BIC favours too many lags.
PERIODS_PER_PARAMETER = 3  # calibrated by judgement: findings.rates
# q follows a survival time if no two rows disagree, though they could come in so many orders.
CHANCE_ORDERS = 10_000  # calibrated by judgement: constants.follow_up
# Several kinks point to the additive model if a variable that lost has a kink of this t ratio.
KINK_ELSEWHERE_RATIO = 4.0  # calibrated by judgement: additive.pointer
# Beside random effects, so many candidates within this likelihood ratio of the best are tried
# under a covariance of their own.
MIXED_RIVALS = (5, 4.0)  # calibrated by judgement: mixed.optimum

# A simulated path is explosive once it is so many times its series' range away.
EXPLOSIVE_RANGES = 100  # calibrated by judgement: systems.responses
# A cointegrating slope is tried at so many values, to either side of Johansen's by so many times
# the error's deviation over the second series' and the root of the rows.
SLOPE_GRID = (121, 12.0)  # calibrated by simulation: unit_roots.coverage
# The factor on a threshold's critical value that bounds its joint set with that slope.
JOINT_SLOPE_FACTOR = 1.25  # calibrated by simulation: unit_roots.coverage

# --- Tables and plots

# They show a gap in a threshold's set if it holds more than this share of the candidates.
WIDE_GAP = 0.1  # calibrated by judgement: pieces.shown

# --- Predictions

# A regime is well supported by so many rows for each switching coefficient, and if it tells
# as much of each slope as so many typical rows.
SUPPORT_ROWS = 10  # calibrated by judgement: prediction.regressor
# The prior's sizes of a change, in squared deviations of the noise: least, greatest, and how
# many. The greatest is so large that precise data are not shrunk.
CHANGE_SIZES = (1e-3, 1e12, 31)  # calibrated by judgement: prediction.regressor
# Evenly spaced splits that an average takes of each variable, and the logits that it fits.
AVERAGED_SPLITS = 40  # calibrated by judgement: prediction.regressor
AVERAGED_LOGITS = 20  # calibrated by judgement: prediction.classifier
# The prior s.d. of the log odds' slope in a standardised column.
LOGIT_PRIOR_SCALE = 2.5  # calibrated by judgement: prediction.classifier
# A forecast's paths share so many draws of the delay and the thresholds. A regime's variance
# is shrunk to the pooled one by the weight of so many rows.
FORECAST_SPLITS = 20  # calibrated by judgement: forecasts.series
POOLED_VARIANCE_ROWS = 4  # calibrated by judgement: forecasts.series

# --- Scores

# `moment_score` has its moments in each of so many quantile bins of q.
MOMENT_BINS = 4  # calibrated by judgement: moments.choice
