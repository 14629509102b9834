"""Every tuning constant of `auto`, with its reason. A change to any of them needs a new `Auto.revision`.

The values were chosen on the problems of benchmarks/accuracy.py. A "share" of a variable is of its range, z is the
trust region's coordinate, in which probes lie near 1, and "corners" are the free directions plus one.
"""

# Rounds and the budget
SMALL_ROUND = 4  # readings: the search steers after each round, so small ones waste least
SMALL_ROUND_DIMENSIONS = 7  # above this, a small round shows too little to steer by
LARGE_ROUND = 6  # enough that the agents' fits take little of a round
FEW_DIMENSIONS = 8  # up to this, the model of the sum learns enough from one round to be fitted again
FEW_EXACT_DIMENSIONS = 10  # the same with exact readings
USEFUL_FITS = 4  # a budget that allows fewer gets a warning
MOST_BATCH = 600  # readings between two decisions, which bounds a plan's size
FIRST_STEP = 0.25  # share: wide enough to show curvature above ordinary noise
GENTLE_FIRST_STEP = 0.03  # share, where an unknown limit may lie close by
SETTLED_FITS = 8  # for which the answer must rest before `tolerance` ends the run
SETTLED_RATIO = 1.5  # it must also have rested for a third of the run, since a long run moves slowly

# Judging readings
SIGNIFICANT = 3.0  # standard deviations: less may be chance
WILD = 5.0  # standard deviations: noise alone gives this once in a million readings
SUSPECT = 2.0  # standard deviations at which a reading is taken again, from a sensor that has given wild ones
GROSS = 50.0  # times the usual spread: a penalty or a glitch, whatever the model
LARGEST = 1e150  # its square must fit a float
DEVIATION_PER_MEDIAN = 1.48  # of a normal error's size
MEDIAN_DIFFERENCE = 0.954  # of two normal readings, in standard deviations
SCATTER_MEMORY = 64  # readings and differences: enough to judge noise within a tenth
WILD_DIFFERENCE = 12.0  # times the size that a third of differences stay under, which makes WILD
FEW_DIFFERENCES = 100.0  # over their number squared, widens that, since a few say little about their size
PENALTY_RATIO = 1e3  # a value that repeats exactly and is so much larger than the rest is no sign of an exact sensor
LATTICE_LEVELS = 6  # fewer distinct readings lie on some lattice by chance
LATTICE_ERROR = 0.02  # of a step, which allows for scaling and float32
LATTICE_SHARE = 0.8  # of readings that must lie on it, which allows for wild ones
ROUNDING_MEMORY = 0.9  # of a device's largest rounding, so that one odd move is forgotten

# The gain over the start
START_READINGS = 4  # of the start early in the run, so that one wild reading is outvoted
CONFIRMING_READINGS = 12  # gives an interval of under three times the noise
CONFIRMING_SHARE = 0.14  # the most of a short run that they take
LONG_CONFIRMING_SHARE = 0.02  # a long run can afford more of them
MOST_CONFIRMING_READINGS = 48  # beyond this the interval narrows too slowly to be worth it
FEWEST_CONFIRMING_READINGS = 4  # fewer leave the regression no degree of freedom
WILD_IN_CONFIRMATION = 12.0  # wider than WILD, since dropping honest tails would narrow the interval falsely
CONFIDENCE = 0.95
REFUTING_ERRORS = 4.0  # standard errors by which an output's last readings must lie past a limit to change the answer
SURPRISING_EXCESS = 4.0  # noises past a limit at which the planned probes are dropped
START_TOLERANCE = 2.0  # noises past a limit within which the start still counts as safe

# Earlier readings
SURE_OFFSET = 2.0  # standard errors: a smaller shift of a sensor is taken for noise
REREAD_STRIDE = 4  # every so many of the points nearest the old answer are read again, so that they spread
EQUALITY_TOLERANCE = 1e-3  # share by which a device's rounding may have put a reading off an equality
SAME_POINT = 0.05  # share within which a rounded reading stands for the point that was asked for
SUMS_PER_DIMENSION = 4  # whole sums in a row, after which earlier readings that lack some agents are no longer needed

# An agent's model of one meter: a Gaussian process
TABLE_ROWS = 160  # points kept, which bounds a fit to a few milliseconds
TABLE_DIFFERENCES = 32  # of repeated readings, kept to judge noise
USUAL_WEIGHT = 4.0  # the sum of 1/length² that is expected before any reading: a length of half the range
WEIGHT_SPREAD = 1.5  # of that sum's logarithm: lengths from a tenth of the range to twice it are no surprise
MOST_WEIGHT = 1e6  # a length of a thousandth of the range: anything finer is noise to this model
FIRST_SIGNAL = 10.0  # variance in units of the noise's. A fit that falls below it has no slope to come back by
USUAL_SIGNAL = 200.0  # tried again when a noisy meter's fit has run to OVERFITTED_SIGNAL
OVERFITTED_SIGNAL = 2000.0
EXACT_SIGNAL = 1e4  # the first guess where readings repeat exactly
LEAST_SIGNAL = 1e-3  # keeps the logarithm finite
MOST_SIGNAL = 1e10  # beyond this the kernel cannot be factorised in float64
LEAST_NOISE = 1e-6  # of the readings' spread, for the same reason
NOISE_TRUST = 0.5  # the model's noise is at least this share of what repeated readings show, which are few
NEARLY_EXACT = 0.1  # noise, over the readings' spread, below which a fit can deceive itself
ERROR_MEMORY = 0.6  # of the error in foretelling such readings, since one round's is uncertain
PRICE = 0.5  # in log likelihood, for giving a variable a weight
PRICE_OF_CHOICE = 0.6  # times the logarithm of the number of variables, since the best of many fits by chance
SCREEN = 0.4  # a variable is tried if its estimated gain is this share of the price
ENTRY_BOOST = 4.0  # of the signal, tried with a new weight, since that variable may have been hidden as noise
WEAK_WEIGHT = 0.95  # a weight that explains less than noise would is tried without
FIT_STEPS = 6  # from the last fit, which is close
FIRST_FIT_STEPS = 18  # from none
FIT_GAIN = 0.3  # in log likelihood: a step that gains less ends the fit
FIT_DAMPING = (0.05, 0.3)  # fixed, and per unit of slope: the information matrix is near singular with few readings
LONGEST_FIT_STEP = 2.5  # in a size's logarithm
SHORTER_FIT_STEP = 0.3  # share of a step that failed
FEWEST_TO_SCREEN = 8  # points, before their spread can show a gross reading
FEWEST_TO_DIAGNOSE = 16  # points, before the model can show a wild one or drift
MOST_WILD = 0.17  # share of readings: if more surprise, it is the model that is wrong
NEW_DRIFT = 3.5  # standard errors to believe in drift, since it is tested in every round
KEPT_DRIFT = 2.0  # and to go on believing

# Which model steers
FEWEST_VARIABLES_FOR_PARTS = 4  # with fewer, no meter can ignore enough of them
MOST_METERS = 1000  # whose models fit in one message
EXPLAINED = 0.7  # a meter shows what it feels once its noise is below this share of its spread
FAINT = 0.5  # while fewer of the meters do, small first probes are doubled
SPARSE = 1.5  # the agents' models pay once the meters feel so many times more variables together than alone
SPARSE_HYSTERESIS = 0.2  # so that they do not take and lose the lead by turns
FIRST_SCOUTING = 12  # readings that move all variables at once, before sparsity can be judged
MOST_SCOUTING = 48  # one for each variable, up to this
HEAD_START = 0.25  # of the agents' models, in the logarithm of the errors' ratio, since they also know their doubt
HEAD_START_WITH_LIMITS = 0.5  # where that doubt keeps probes safe
HEAD_START_PER_SPARSITY = 0.7  # per unit of its logarithm, since sparse models go on to learn faster
CONTEST_MEMORY = 0.5  # for each LARGE_ROUND of readings, so that one round does not decide
LARGEST_SCORE = 2.0  # of one contest, for the same reason
LONGEST_WAIT = 1.5  # for the next contest, as a share of the run so far

# The search by the agents' models
WIDEST = 0.25  # share: the largest radius of the probes
WIDEST_WITH_LIMITS = 0.18  # wider ones are mostly cut back by the limits' margins
MOVE = 2.0  # radii that the centre may move at once, since the models hold a little beyond their readings
MOST_MOVE = 0.3  # share
STIFFNESS = 0.05  # noises per radius squared: weak, so that it only holds still the variables of which nothing is known
SOLVER_STEPS = 30  # the next round goes on from where they end
BACKTRACKS = (0, 0.003, 0.02, 0.1, 0.25, 0.5, 0.75, 1)  # shares of a move given up, since the solver may overstep
CURVATURE_IN_NOISES = 2.0  # a radius at which the cost bends by so much teaches most
SLOPE_IN_CURVATURES = 30.0  # keeps the radius finite where the cost is a plane
SHARE_OF_LENGTH = 0.5  # of a model's length, beyond which readings say little about the centre
SHARE_OF_MOVE = 0.8  # of the last move, so that probes keep up with a centre that travels
SHRINK, GROW = 0.75, 1.6  # of a radius in one round, since one fit may be wrong
SMALL_RADIUS, GROW_WHILE_SMALL = 0.02, 2.0  # a gentle start must not take many rounds to open up
SHARE_OF_PITCH = 0.7  # of a device's step: a smaller probe would round to the centre
THINNEST = 1e-2  # radius beside the usual one, when probes are taken over, so that no variable is frozen
THINNEST_SPARE = 0.3  # the same for extra probes, which have no model to guide them
COVERED = 0.9  # share of the recent probes that a box which takes them over must hold
FEW_VARIABLES, LEAST_CORNER = 4, 0.4  # with so few, the corners would soon repeat, so probes also lie further in
FEWEST_DIFFERENCES = 6  # of repeated readings over all meters, before no more are spent on noise
REPEATS_FROM = 1.5  # times TABLE_ROWS of readings: then points are repeated, so that the table holds most of a long run
GRID_TRIES = 12  # grid points near the centre that compete to be the answer

# Looking along each variable for a better optimum
SCAN_POINTS, SCAN_EDGE = 9, 0.04  # over a variable's range, less that share at each end, where models are least sure
FAR = 1.5  # radii: nearer values are probed anyway
OPTIMISM = 2.0  # standard deviations by which a far value may be better, to be worth a probe
JUMP_MARGIN = 0.5  # and by which it must be better, for the centre to go there
EXCURSIONS = 0.08  # share of a round's settings that go far, so that the rest still serve the centre
MOST_FELT = 6  # variables scanned for each meter
EXPLORING_FROM = 24  # readings, before which the models know too little
EXPLORING_UNTIL = 0.7  # share of the budget, which leaves time to refine a new optimum

# Limits on outputs
PROBE_MARGIN = 3.0  # standard deviations of the model, so that about one probe in a thousand is wrong
PROBE_SLACK = 0.5  # noises that a probe may lie past a limit, or nothing could be learnt along it
ANSWER_MARGIN = 2.0  # standard deviations, with no slack
ABORT_ROOM, ABORT_SHARE = 4.0, 0.01  # noises and share of the spread kept from an abort, which one reading can set off
NOISE_DOUBT = 3.0  # fitted noise beyond so many times that of repeated readings is misfit, which widens the margins
FEW_READINGS = 3.0  # over their number, widens the margins, as Student's t would
FEW_POINTS, MOST_FEW_POINTS = 8, 18  # and two for each variable: until then any slope is thought possible
UNSEEN_WEIGHT = 6.0  # 1/length² of such unseen slopes
NEAR_SHARE, NEAR_NOISES = 0.25, 40.0  # a start nearer to a limit than either shortens the first step in proportion
LEAST_FIRST_SHARE = 0.05  # of that step, or nothing would show above the noise
DRAWS = 4  # for each probe, of which the widest safe one is taken
SHARES_OF_PROBE = (1.0, 0.7, 0.5, 0.3, 0.15)  # tried in turn, until the models are confident
FIRST_CUT = 0.9  # tried before those for a probe of the other search, which usually misses by little
LEAST_KEPT = 0.3  # share of the radii that stays when probes were cut short
AHEAD_FROM = 14  # readings, after which probes also lead the way, since the models must be sure before a move
RETREAT_MARGIN, LEAST_RETREAT = 1.2, 1e-4  # a retreat aims a little inside, so that rounding does not undo it
RETREAT_STIFFNESS = 1e-4  # of equal retreats, picks the shortest
NEARLY_PAST = 0.1  # of an output's spread: with no safe point known, one this near a limit is not preferred

# The trust region on the sum
TRUST_RADIUS = 3.0  # in z: how far the model is followed beyond its probes
NEAR = 5.0  # in z: readings within this set the scale
WIDEST_REGION = 0.6  # share: wider probes would mostly be clipped to the bounds
MOST_ELONGATED = 1e7  # its square must stay within float64's precision
LEANING = 0.7  # power of the widths in `reach`: at 0 bends are alike in all directions of z, at 1 in all of u
FIRST_SIZE = 0.1  # of each of the model's terms, beside the cost's variation
PACE_POWER = 0.35  # of a step's length in the region's growth: small, since one step says little
LEAST_PACE = 0.1  # of the running mean, so that one short step does not collapse it
LEAST_GROWTH, MOST_GROWTH = 0.4, 1.4  # in one fit, so that most old readings stay of use
NOISE_GROWTH = 1.2  # the most where noise decides, which is less sure
ROUGHNESS_IN_ERRORS, ROUGHNESS_POWER = 0.3, 0.3  # it widens gently until what the model misses shows beside the noise
CLEAR_SIGNAL = 10.0  # noises: a gain or a depth beyond this shows in single readings
OVERSHOOT_GROWTH = 0.6  # after a step that went uphill
CONTRACTION = 0.25  # after all probes failed
RETREAT = 0.6  # after a return to the best point
STRAY_NOISES = 6.0  # new readings so far above the best, beyond the usual rise, cause that return
STRETCH_POWER, MOST_STRETCH = 0.3, 1.6  # toward the curvature's shape, a little at a time, since it is uncertain
STRETCH_FLOOR = 0.3  # of the model's error: flatter directions cannot be told apart
STRETCH_ALONG_STEP = 0.15  # for each unit of a long step, since a valley is likely to go on
NEGLIGIBLE = 1e-3  # of the region's depth or width
NARROW_VALLEY, AT_PITCH = 0.03, 0.98  # curvatures' ratio, and nearness to a grid's step, at which it stops shrinking
WHOLE_STEP = 0.95  # of the trust radius: a shorter step that ends on a slope met a constraint
PITCH_ROOM = 0.6  # times √n, since a unit probe moves each coordinate by only about 1/√n
LEAST_FOLLOWED = 1e-3  # first steps: a search that takes over must be able to move, even from a converged one
SHAPE_TRUST = 4.0  # weight of each probe, beside a sphere, in the shape that it takes over
RIPPLE_ERROR = 0.5  # of a ripple, counted as error, since nearby probes share much of it

# Its probes
PROBE_SPREAD = 0.3  # of the logarithm of a probe's distance, which tells a kink from a bowl
ASIDE = 0.3  # in z: how far from the centre a round that is repeated puts its first probe
BLOCKED = 0.3  # in z: a first probe cut shorter by a bound goes the other way
EAGER_FITS = 16  # before which fitting twice as often gains more than mirrored probes
NOISE_FITS = 4  # in which the centre is always read twice, to learn the noise
TWICE_IF_NOISY, TWICE_IF_EXACT = 0.3, 0.05  # the chances of that afterwards
MOST_REREAD = 8  # doubtful points considered in one fit, of which one probe in REREAD_EVERY takes one
REREAD_EVERY = 4
REREAD_WITHIN = 4.0  # in z: a wild reading further off does not matter
REPEATS_PER_SLOPE = 5.0  # repeats stop once a step's gain shows by about √5 standard errors in each direction

# Its model
ARCHIVE = (50, 2.5, 130)  # points: so many, and so many for each n², up to a most. More would hold stale scales
NOISY_ARCHIVE = (40, 5.5, 180)  # every reading averages out some noise, up to a fit of a few milliseconds
ARCHIVE_PER_DIMENSION = 6  # with many variables, enough for a slope and a diagonal three times over
ARCHIVE_GROWTH, LARGE_ARCHIVE = 2.5, 500  # the most, where repeats make fits rare
LEAST_ARCHIVE_GROWTH = 1.5  # allowed even beyond that
FORGOTTEN_BURDEN = 1e6  # z² of a reading that no longer informs the fit
MODELLED_WITHIN = 1e4  # in z: a further one would spoil the system's condition
RESCALE_BEYOND = (1e-3, 1e6)  # rise over the region's unit, outside which its curvature belongs to another scale
SPREAD_QUANTILE = 0.75  # of the deviations, which a few penalties do not move
QUARTIC = 0.04  # the variance of the terms of degree 4, beside those of degree 3
FAR_VARIANCE = 0.01  # times z⁶, so that far readings count for less
DRIFT_WANDER = 0.05  # variance of a drift's changes, beside that of its slope
FALSE_DRIFT = 4.0  # times the change that noise could hide: a real drift is seldom misjudged by so much
MOST_REFITS = 3  # the next fit starts from this one's sizes anyway
SETTLED_ROUGH, SETTLED_DRIFT = 0.3, 1.5  # changes, in logarithm and in ratio, that need no refit
SIZE_PULL = 1.5  # toward the last size, worth so many readings
ROUGH_FADE = 0.6  # of that size's square, where an unseen wild reading may have feigned it, and narrowed the region
FADING_REPEATS = 4  # of each point, from which it fades too: a narrow region cannot show that it is too narrow
SIZE_CHANGE = (1e-2, 1e3)  # of a variance in one step: too small a term does more harm than too large
LEAST_ROUGH, ROUGH_PER_NOISE = 1e-5, 0.1  # floors, since a term that reached 0 could never grow back
ROUGH_PER_BEND, ROUGH_PER_RIPPLE, BEND_PER_ROUGH, RIPPLE_PER_ROUGH = 0.01, 0.03, 0.15, 0.05  # likewise
MODEL_TAILS = 2.0  # the model's own errors are not normal, so WILD is wider by this where noise has no part
MOST_WILD_SUMS = 5  # and one for every two variables: if more surprise, it is the model that is wrong
NEWTON_STEPS, HALVINGS = 6, 8  # down the model, which is nearly quadratic
NEWTON_GAIN = 0.005  # of the gain so far, below which they end
WAY_POINTS = 9  # on the way back from the model's least point, among which a surer one is sought
GRID_RIVALS = 3  # grid points for which the free variables are optimised
MISFIT_MEMORY, MISFIT_FALL = 0.85, 10.0  # of the running errors, which must fall as fast as the region shrinks
MISFIT = 0.6  # of a constant's error: a model that does no better does not fit
MISFIT_OF_GAIN = 0.05  # a smaller misfit does not matter
MISFIT_FITS = 20  # before which a poor fit is usual

# Penalties and failing regions
OFF_SCALE = 1e3  # times the usual rise: no smooth model could take such a reading in
ABOVE = 50.0  # times the median rise, the same where the rises show no gap
LEAST_GAP, GAP_DECADES = 100.0, 8.0  # between sorted rises, wider among the first few, which lie far apart by chance
PLATEAU, PLATEAU_NOISES = 0.02, 4.0  # readings that agree so closely, beside their height, are one constant
INNER_RING = 0.15  # in z: a nearer reading's rise is mostly slope
MOST_VOTES = 4  # further readings that confirm a value, where the sensor has misread before
GLITCH = 10.0  # times the usual spread: two readings of one point that differ so much show a sensor's false value
GLITCH_VOTES = 8  # that confirm such a value after all. A sensor that gives it one time in three rarely feigns them
FENCE_RANGE = 8.0  # in z: a further failure cannot affect the next step
FENCE_SHARE = 0.4  # of the way from good points to failed ones, since a failure wastes more than a success
FENCE_FAILURES = 3  # that make a fence, where failures also strike at random
FENCE_ROOM = 0.3  # in z: a model's answer nearer to a fence may itself fail
MOSTLY_FAILED = 0.75  # share of a round, at which the region halves
MOST_FAILED = 40  # the nearest are enough, and each may cost a quadratic program
CENTRING_STEPS, CENTRED, TO_BOUNDARY = 25, 0.01, 0.7  # Newton's method for a fence's normal, kept strictly feasible
FINEST = 1e-9  # of the gain: an edge is not sought more closely
HAZARD_SHARE = 0.5  # of the way to an abort that stays allowed
HAZARD_CLEARANCE = 0.03  # share: about a gentle first step, kept from an abort even if nearer points were good
MOST_OTHER_HAZARDS = 4  # the nearest show how the edge runs, and each adds a row for every good point
HAZARD_MARGIN = 0.1  # of the nearest good point's distance, which a hazard's plane must keep

# Restarts. Counts of readings are for each corner.
EXACT_WINDOW, NOISY_WINDOW = 3, 4  # readings over which progress is judged: several fits
LEAST_WINDOW = 20  # in all, since a descent may stall for a few fits while its region changes shape
SETTLED_GAIN = 1e-6  # of the gain so far: the rest can wait for the last readings
SETTLED_RUGGED_GAIN = 2e-2  # sooner where another optimum is likely
SETTLED_WIDTH = 1e-2  # of the way travelled, since a large first gain may hide a long way still to go
SETTLED_PACE = 0.7  # in z: with longer steps it is still on its way, however little each gains
GOOD_FIT = 0.3  # of a constant's error: a descent whose model does worse may only have stalled
CLOSE_BY = 0.02  # share: an answer so near a bound or the start may lie decades finer than the range
VANISHED_WIDTH = 1e-12  # share: the start itself is an optimum
NOISE_LIMITED = 5.0  # noises of depth, below which a descent gains only by averaging
LANDMARK_SPACING = 0.04  # share: about the finest ripple that a restart can step over
RUGGED = 0.2  # share of landmarks that contradict convexity. A curved valley stays below it
TERRACE_WIDTH = 1e-4  # share: exact ties so far apart are no rounding of floats
REFINING_READINGS, REFINING_SHARE = 6, 0.1  # kept for the answer: the greater of these
NOISY_EXPLORING_SHARE = 0.08  # of a noisy run that may be spent in vain
RUGGED_READINGS = 25  # more where another optimum is likely: a few descents, since noise can feign that evidence
MOST_NOISY_READINGS, MOST_RUGGED_READINGS = 40, 400  # so that a run with a vast budget soon refines its answer
RUGGED_EXPLORING_SHARE = 0.75  # the most in all, which leaves time to refine the answer
LEAST_EXACT_RESTART, LEAST_NOISY_RESTART = 6, 12  # readings, with fewer of which a descent gets nowhere
TREND_WIDTH = 0.15  # share: it spans several ripples
TREND_READINGS, TREND_SHARE = 14, 0.6  # the lesser of these, which leaves time to go down the last ripple
SCATTERED = 3  # readings from which a far start is picked
FAR_DRAWS, EDGE_SHARE = 2, 0.1  # drawn for each of those, clear of the bounds, of which the furthest is read
FAR_WIDTH = 0.1  # share: narrow enough to stay in that start's basin
HOPE = 1.3  # a descent is given up once it is further behind than so many times its recent gain
SAME_OPTIMUM = 1.5  # in z
DUEL_READINGS = 8  # in all, of two answers in turn
DUEL_LEAD = 2.0  # standard errors by which the other must read better, or chance would cost a refined answer
MOST_OPTIMA = 64  # remembered
