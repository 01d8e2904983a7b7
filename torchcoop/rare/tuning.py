"""The tuning constants of the rare-event sampler. ``torchcoop.rare`` explains the words.

They decide how long an SNR point takes, and how hard the sampler looks for errors. Counted frames
carry their exact likelihood ratio whatever the values are. After a change, run
``python -m benchmarks.judge``.

A candidate's *fitness* is ln of its rough error rate. The *count* is the final run, which is done
in *chunks* of frames. The *check* looks for errors that the proposal seldom draws, and the *plain
check* does so by plain Monte Carlo. A *model* is a system given as a function of random draws, and
a *mean* is a metric that is not a probability.
"""

# --- The proposal

TRUE_SHARE = 0.05
"""The fraction of trials that a fitted proposal draws from the true distribution. Its inverse
bounds a trial's weight."""
EXPLORATION, MOST_EXPLORATION = 0.05, 0.3
"""With probability ``EXPLORATION``, a path ignores its component and may take any of its states.
Summed over the paths, this probability is capped at ``MOST_EXPLORATION``. It keeps errors in reach
that differ from the known ones on a path or two."""
LEAST_TRUE_CHANCE = 1e-3
"""About the least probability, in any component, that a path keeps its true distribution. It keeps
the proposal's density from underflowing."""
MOVED_SYMBOLS, MOVED_SHARE = 6, (0.06, 0.5)
"""If each symbol has its own weight, about ``MOVED_SYMBOLS`` of the symbols in a fade get biased
noise, and their fraction stays within ``MOVED_SHARE``. More would add little, as all share the
fade."""
TAILS, MOST_TAILS = 0.2, 0.5
"""Each biased state has a copy with heavier tails, which a path takes in its place with probability
``TAILS``. Summed over the paths, this probability is capped at ``MOST_TAILS``."""
WIDENING = 2.0
"""The heavy-tailed copy of a fade's biased distribution has this many times its relative
variance."""
LARGE = 1200
"""If a proposal's states times the frame's positions exceed this number, its states get no
heavy-tailed copies, which would double the cost of weighting."""
MOST_RATE = 0.97
"""A state may bias scattered positions, each with its own probability. This is the highest
allowed."""
CODED_POSITIONS = 64
"""The most positions into which a codeword is divided."""
SPAN_STEP = 4
"""A state may bias 1, s, s², ... adjacent positions of a codeword, where s is this factor."""

# --- Whether to fit a proposal, and for how long

PLAIN_FRAMES, PLAIN_CHUNKS = 12_000, 12
"""The search, the fit and the check take about as long as ``PLAIN_FRAMES`` plain frames plus
``PLAIN_CHUNKS`` plain chunks. A point that would reach ±5% in that time is sampled plainly."""
PLAIN_LOOKS = 2
"""A short plain run shows whether errors are too common to need a proposal. It is divided into at
least this many chunks, so that its speed can be measured after the first."""
PLAIN_SPEED = 2.5
"""About how many plain frames take the time of one weighted frame."""
EASY_RATE = 1e-5
"""The mean errors per trial above which errors count as fairly common. A ready-made proposal of
deep fades then replaces the search and the fit, if its variance is low."""
DEADLINES = 0.45, 0.7, 0.95
"""The fractions of a point's time budget at which the fit, the check and the plain check must
end."""
LONGEST_CHUNK = 0.1
"""The largest fraction of a point's time budget that one chunk of frames may take."""
LONGEST_ROUND = 0.025
"""About the largest fraction of a point's time budget that a usual round of probe trials may
take."""
COUNT_CHUNKS = 3
"""A count to ±5% is divided into at least this many chunks, so that workers can share it."""

# --- The search

TRIALS = 640, 4096
"""The usual lower and upper limits on the trials in one round of the search, the fit or the check.
Cheap frames get more trials, since a round has a fixed overhead in Python."""
LARGE_TRIALS = 2048
"""The fewest trials in a round for a whole link, whose errors also need luck with its noise."""
ROUNDS_IN_CHUNK = 3
"""A round of probe trials has the trials of one chunk divided by this number, within ``TRIALS``."""
USUAL_LINKS, MOST_SEARCH = 4, 2.0
"""In a network with more than ``USUAL_LINKS`` links, a round of the search grows in proportion to
the links, by at most the factor ``MOST_SEARCH``."""
ROUNDS_PER_DECADE, SEARCH_ROUNDS = 0.35, (2, 6)
"""The search runs ``ROUNDS_PER_DECADE`` × −log10(error rate) rounds, clamped to ``SEARCH_ROUNDS``.
The rarer the errors, the further the first one met can lie from the likeliest of its kind."""
OWN_PART_EFFORT = 3
"""The factor on the search's trials if the system runs a user's code, which may fail in any way, or
if an impairment adds draws. The search and the check then also get more rounds."""
EXTRA_ROUND = 0.01
"""For a user's code, that factor is lowered until a round's frames take at most this fraction of
the time budget, or it is 1. Slow frames would otherwise leave no time for the check."""
NEWCOMERS = 0.3
"""The fraction of a round's new candidates that are random, not mutations of best candidates."""
MOST_BEST = 600
"""The most best candidates that the search keeps from one round to the next."""
PARSIMONY = 0.4
"""The penalty, in nats, on a candidate's fitness for each fade or noise that it biases. It makes
the search drop biases that the error does not need."""
COST_STEPS, COST_SLACK = (0, 1.5, 3, 5, 7, 9, 11.5, 14, 17, 21, 26), 1.0
"""A candidate is seldom mutated if a fitter one biases no link more strongly. The strengths, as
ln(q / p), are compared on the grid ``COST_STEPS``, with a tolerance of ``COST_SLACK`` nats."""
ISOLATING = 0.25
"""If the system runs a user's code, up to this fraction of a round of the search goes to group
tests, which find the positions in a frame that an error needs."""
SUBSETS, SUBSET_SHARE = 24, 0.6
"""A group test tries a candidate on ``SUBSETS`` random subsets of its positions. Each keeps a
position with probability ``SUBSET_SHARE``, so about a third keep both positions of a given pair."""
SUBSET_ERRORS, SUBSET_RETRIES = 2, 6
"""If at least ``SUBSET_ERRORS`` subsets of a candidate's positions cause errors, the candidate is
reduced to the positions that they share, and tried ``SUBSET_RETRIES`` times in the next round."""

# --- Random candidates. These probabilities need not be exact, if each case comes up often enough.

FAILING_PATHS = {"one": 0.25, "two": 0.15, "half": 0.15, "all": 0.45}
"""The probabilities that a random candidate biases one, two, just over half, or all of the
paths."""
ALIKE = {0.0: 0.3, 0.7: 0.3, 1.0: 0.4}
"""How similar the paths of a random candidate are. Each key is a fraction of the random choices
that the paths share, and its value is the probability of that fraction."""
ALL_HOPS = 0.15
"""The probability that a random candidate biases a failing path on every hop, not on just one."""
REVERSALS, HIGHEST_REVERSAL = 0.3, 4.5
"""With probability ``REVERSALS``, a biased hop of a random candidate gets both a fade, to an SNR of
at most exp(``HIGHEST_REVERSAL``), and noise that reverses the symbol. Independent guesses at the
fade and the noise would seldom match so well."""
MILD_PILOTS = 0.3
"""The pilots of such a hop get a random bias, scaled by this factor."""
AT_DESTINATION = 0.2
"""The probability that a random candidate gives the same bias to the noise of all links into the
destination."""
IDLE_DATA, IDLE_CODED, IDLE_PILOTS = 0.35, 0.6, 0.6
"""The probability that a random bias of noise is no bias at all: ``IDLE_DATA`` for uncoded symbols,
``IDLE_CODED`` for a codeword, and ``IDLE_PILOTS`` for pilots."""
IDLE_TAILS = 0.2
"""The probability that a random bias of an impairment's impulses, interferer or drift is no
bias."""
THINNED = 0.0, 0.15, 0.4, 1.0
"""With an impairment, a random candidate keeps its biases for one kind of draw. It keeps each other
bias with a probability that is picked from this list."""
PLACINGS = {"together": 0.5, "some apart": 0.15, "apart": 0.17, "scattered": 0.18}
"""The probabilities that a random candidate biases its paths at one common position, partly at
their own positions, all at their own, or at many scattered ones."""

# --- Mutations

UNDOING = 1 / 3
"""The probability that a mutation removes biases, and then that it removes any given one."""
SHARPENING = 1 / 16, 1, 4, 16
"""Each trial of the search divides its candidate's variance by one of these factors."""
ELSEWHERE = 0.2
"""The probability that a mutated candidate is also shifted, as a whole, along the frame."""
SPARED = 0.6
"""When the check gives one path of a candidate new biases, it sometimes also returns other paths to
their true distribution, each with this probability."""
LAST_HOP = 0.25
"""When the search rotates biases among three or more hops of a path, the probability that the last
hop takes part."""

# --- The initial proposal

WINDOW, FEWEST_BEST = 10.0, 50
"""Best candidates within ``WINDOW`` nats of the highest fitness enter the initial proposal. So do
at least the ``FEWEST_BEST`` fittest, since the highest fitness may be mere luck."""
TEMPERING = 0.3
"""A best candidate's weight in the initial proposal is proportional to this power of its estimated
error rate. The power is small because that estimate is rough."""
MOST_STATES = 14
"""The most biased states that a path of two hops has in the initial proposal. Longer paths, and the
early rounds of the fit, get a few more."""
MOST_COMPONENTS = 8
"""The initial proposal has a component for each set of paths that fail together, up to this many.
Any further sets share one more component."""
LEADERS = 4
"""This many of the top candidates each get an extra component in the initial proposal."""
FEW_POSITIONS, PARTICULAR = 4, 0.65
"""A candidate that biases at most ``FEW_POSITIONS`` scattered positions may need exactly those. Its
state puts the fraction ``PARTICULAR`` of its probability on them, and spreads the rest evenly."""

# --- The fit

FIT_ROUNDS = 10
"""The most rounds of drawing errors and fitting the proposal to them."""
GROWTH, MOST_GROWTH = 1.5, 8
"""After a round of the fit with too few errors, the next has ``GROWTH`` times the trials, up to
``MOST_GROWTH`` times those of the first round."""
MEMORY = 3
"""The proposal is fitted to the errors of this many of the latest rounds."""
FIT_ERRORS = 1200
"""About the most errors that one fit uses. A larger sample is thinned by resampling."""
EM_STEPS = 6
"""The steps of expectation-maximisation in one fit. A fit to few errors takes a third as many."""
INERTIA = 0.4
"""While errors are too few to compare their kinds, the new mixture weights and probabilities of
states are averaged with the old ones, which get this weight."""
HEAVIEST_ERROR = 0.02
"""Weights are clipped so that no error has more than about this fraction of the total in a fit.
Otherwise a few heavy errors would decide it."""
CAUTION = 0.7
"""In a fit, an error counts with its normalised score plus this factor times its normalised squared
score. The squares emphasise the errors that cause the variance."""
LEAST_NEED = 0.08
"""The least weight of a curve's errors in the fit. The weight is 1 for the curve that most needs a
better proposal."""
BIRTHS, HEAVY_ERROR = 4, 0.06
"""After a round of the fit, up to ``BIRTHS`` errors start new components. Each must hold more than
the fraction ``HEAVY_ERROR`` of a curve's sum of squared scores."""
NEWBORN = 0.15
"""The total mixture weight of the components that are added around a round's heaviest errors."""
UNUSUAL = 0.7
"""A component that is built around one error biases only the draws whose ln(q / p) would exceed
this many nats."""
SIGNIFICANT, WORTHWHILE = 4.0, 0.03
"""The fit keeps a link's bias only if it raises the errors' log-likelihood by ``SIGNIFICANT`` nats
in total, and by ``WORTHWHILE`` nats per error."""
IDLE_NOISE = 0.1
"""The first fit stops biasing a hop's noise if the bias raises the log-likelihood by less than this
many nats per error. The check can bring such a bias back."""
NEEDLESS = 0.01
"""A state or component is dropped if the log-likelihood falls by less than this many nats per
error."""
SHAPE_KEPT, SHARP_SHAPE = (0.7, 0.4), 100.0
"""A fade's fitted gamma shape k is reduced to 1 + c (k − 1), since too narrow a distribution gives
heavy weights. The factor c is ``SHAPE_KEPT[0]`` for small k. It tends to ``SHAPE_KEPT[1]`` for k
well above ``SHARP_SHAPE``, where a threshold skews the errors' fades."""
EASE, EASE_OF_BROAD = 0.1, 0.15
"""A fitted fade is made shallower than the errors' own, since the heaviest weights lie on that
side. Its mean power rises by ``EASE`` standard deviations, and by a further fraction of up to
``EASE_OF_BROAD`` if its distribution is broad."""
NOISE_MARGIN = 1.7
"""Fitted noise that is narrower than the true noise gets at least this many times the standard
deviation that it has in the errors, up to the true one. The errors' noise has an exponential tail,
of which the Gaussian then misses less than 1e-4."""
WIDE_NOISE = 2.0
"""The search classes biased noise as widened, not shifted, only if its extra variance is over this
many times the true variance of one real axis. Complex noise then has over twice its true energy."""
RIDGE = 0.02
"""The ridge penalty in the regression of the noise's mean on its link's gain. It keeps the slope
small where that gain hardly varies among the errors."""
FEW_ERRORS = 4
"""The effective sample size that the fit needs to change a state's biases or to add components."""
SOME_ERRORS = 15
"""The effective sample size that gives a rough estimate of a rate or a variance."""
ENOUGH_ERRORS = 80
"""The effective sample size at which a round's variance counts as measured, so that the fit may
end."""
SMOOTH = 8
"""The relative variance of a trial up to which a proposal counts as good. Above it the fit adds
components, and the check always samples the proposal's tails."""
HEAVY_TAIL = 0.6
"""The fit goes on while the relative variance exceeds ``SMOOTH`` and the Pareto shape of the
scores' tail exceeds this value, since the measured variance is then unreliable."""
PROGRESS, CHEAP = 1.4, 5
"""The fit goes on while each round divides the variance by ``PROGRESS``. It stops sooner if a count
to ±5% would take at most ``CHEAP`` times the trials that the fit has used."""

# --- The check

USUAL_TRIALS = (1.96 / 0.05) ** 2
"""A count to ±5%, at 95% confidence, needs this many trials times a trial's relative variance."""
SELDOM = 0.01
"""An error is *seldom drawn* if its score would be this fraction of the total of a count to ±5%."""
SUSPECT = 0.0005
"""The check measures the seldom-drawn errors that its search has found if the search's rough
estimate of their share of the error rate exceeds this value."""
SLACK_PER_LINK, MOST_SLACK = 3.0, 1e4
"""In a large network the search can greatly underrate seldom-drawn errors, as mutation improves one
link at a time. So the threshold ``SUSPECT`` is divided by ``SLACK_PER_LINK`` for each link beyond
``USUAL_LINKS``, and by at most ``MOST_SLACK`` in all."""
SUSPECTS_SHARE = 0.6
"""The check measures seldom-drawn errors with a mixture of the fitted proposal and a proposal for
the errors that it suspects. This is the mixture weight of the latter."""
BOLDNESS = 3.5
"""The factor on ``TAILS`` and ``EXPLORATION`` while the check measures seldom-drawn errors, so that
it draws further from the known errors than a count would."""
MEASUREMENTS, LATE_MEASUREMENTS = 8, 3
"""The check measures seldom-drawn errors with a better proposal each time, until it has enough of
them. These are the most rounds, and the most once the time for fitting is up."""
UNDERRATED = 30
"""The factor by which a measurement that rests on few errors is assumed to be too low."""
MINOR = 0.1
"""Seldom-drawn errors with less than this share of the error rate join the proposal without a new
fit, which could lose them again."""
JOINING_SHARE = 0.25, 0.6
"""The least and greatest mixture weight with which seldom-drawn errors join the proposal."""
GOOD_VARIANCE = 25
"""If a proposal's relative variance is higher than this value, the check uses the geometric mean of
the two to decide what is seldom drawn. The excess may come from a kind of error that is missing."""
CHECK_ROUNDS_PER_DECADE, CHECK_ROUNDS, CODED_CHECK_ROUNDS = 0.3, (4, 6), (1, 6)
"""The check's search runs ``CHECK_ROUNDS_PER_DECADE`` × −log10(error rate) rounds, clamped to
``CHECK_ROUNDS``, or to ``CODED_CHECK_ROUNDS`` for coded frames, which are slow."""
EASY_CHECK_ROUNDS = 2
"""The rounds of the check's search at a point whose errors are common and come from deep fades."""
CHECKS = 5
"""The most times that a proposal is checked. Between checks it takes in the errors that it
missed."""
SECOND_EFFORT = 3
"""The factor on the search's trials when a point is begun again because its estimate contradicts
the theory."""

# --- The plain check, and the count

PLAIN_CHECK_BUDGETS = 100
"""The plain check runs at most this many times the frames that ``stop.max_bits`` allows the
count."""
UNSEEN_VARIANCE = 4
"""The plain check leaves the count time for this many times the frames that the fit's variance
predicts. A long count meets heavy errors that the fit has not, and its interval allows for more."""
LEAD_ROUNDS = 10
"""The rounds of the search that starts from errors which only the plain check has met."""
UNLEARNT = 0.25
"""If the plain check finds that the proposal still seldom draws errors worth this share of the
estimated rate, ``sampling=auto`` counts the point plainly."""
OUTLIER = 0.06
"""A counted frame with this fraction of the total score of a count to ±5% shows that the check
missed a kind of error. The proposal then learns from that frame, and the count begins again."""
RESTARTS, LATEST_RESTART = 3, 0.6
"""An outlier makes a point's count begin again at most ``RESTARTS`` times, and only within the
first fraction ``LATEST_RESTART`` of the time budget."""
LONG_COUNT = 20
"""When a saved point gets a new proposal, its old count is discarded if it has more than this many
chunks and one frame dominates it. Diluting that frame would take longer than a new count."""

# --- Splitting: its levels

SURVIVORS, LEVEL_SLACK, LEVEL_TRIES = 0.2, (0.6, 1.25), 12
"""About the fraction ``SURVIVORS`` of a level's errors are errors at the next. Its logarithm may be
off by the factors ``LEVEL_SLACK``, or else another SNR is tried, up to ``LEVEL_TRIES`` times."""
RISE_DB, MOST_FALL_DB = 4.0, 400.0
"""The first level is looked for in steps of at least ``RISE_DB``, down to ``MOST_FALL_DB`` below
the point. For a mean, no level lies more than ``RISE_DB`` above the one before."""
LEAST_RISE_DB = 0.002
"""Errors that even so small a rise in SNR removes have come to an end."""
FIRST_SHARE, PLAIN_NUMBERS = (0.01, 0.03), 2_000_000
"""The first level lies where plain trials with ``PLAIN_NUMBERS`` numbers in all give a pilot its
population. The fraction of them that err is clamped to ``FIRST_SHARE``."""
RAREST, MOST_LEVELS = (1e-30, 1e-70), 150
"""A pilot follows a curve down to ``RAREST[0]``, or to ``RAREST[1]`` if it searches for a
proposal's errors, and through at most ``MOST_LEVELS`` levels."""
STRAYS = 0.005, 0.05, 0.25
"""A *stray* errs at a level, and not at the one before. If their fractions add up to less than the
first value they are neglected. A level with more than the second gets longer chains, and the rise
in SNR is cut so that it has about the third."""
MOST_RISE = 4.0
"""A trial whose score rises by more than this factor from one level to the next is partly a
stray."""
NONE_DUE = 1e7
"""The plain trials of a count are not expected to err at a rate below 1 over this."""
NOISE_TRIALS, LOUD_NOISE_DB, NOISE_RISE_DB = (64, 4), 40.0, 6.0
"""A draw is tried as noise in ``NOISE_TRIALS[0]`` trials, at ``LOUD_NOISE_DB`` below the first
level. Louder noise is then compared with a lower SNR in ``NOISE_TRIALS[1]`` populations, at the
first level and at two more, up to ``NOISE_RISE_DB`` apart."""
OTHER_ERRORS = 0.3
"""The levels follow louder noise if it adds this fraction to the errors of the lower SNR."""
QUIETER_DB = 3.0
"""Beside louder noise, the way of the lower SNR has a signal and noise that are both weaker by
this. That keeps errors of strong noise out of it. It would not meet them itself, and its large
factor would trap the other way's trials among them."""
RARE_STATES = 2.0
"""To reach rare values of discrete draws, splitting lets about this many such draws in a trial pick
their value uniformly. A weight corrects for that."""
TRUE_ERRORS, EXPONENTS = 0.5, 41
"""Rare states are made so rare again that the effective fraction ``TRUE_ERRORS`` of a level's
trials follow the true distribution. The power of their weight is one of ``EXPONENTS`` values."""
RARE_TAILS, TAIL_DEPTH = 0.5, 6.5
"""To reach both ends of uniform draws, splitting stretches about ``RARE_TAILS`` of them in a trial.
A sixth of those then lie beyond the quantile of ``TAIL_DEPTH`` standard deviations."""

# --- Splitting: its Markov chains

MOST_GROUPS, SMALL_GROUP = 10, 64
"""A trial's draws form at most ``MOST_GROUPS`` groups, each with a step size of its own. A group of
up to ``SMALL_GROUP`` numbers is cheap to move, and its numbers are also moved alone."""
CHAIN_VARIANCE, LEAST_STEPS, MOST_STEPS = 1.0, 4, 96
"""A chain is so long that the weight which it hands on has the relative variance
``CHAIN_VARIANCE``, up to ``MOST_STEPS`` steps. A pilot may measure too low a variance, so a chain
has at least ``LEAST_STEPS`` for each trial that is lost beside one that is kept."""
LEAST_STRIDE = 3
"""The fewest steps between two states of a chain that are tried at the next level."""
PILOT_CHAINS, LARGE_PILOT = ((8, 3), (4, 2)), 1500
"""The states and the stride of a pilot's chains, and those if it has over ``LARGE_PILOT`` trials.
With short chains in a small population, a kind that makes a third of the errors often dies out."""
PILOT_MIXING, LAST_MIXING = 3, 16
"""The steps after which a pilot looks for strays and for the next level, and those that spread the
trials with which a search ends."""
STEP_OF_REACH, STEP_SPREAD = 0.65, 1.8
"""A tuned step is ``STEP_OF_REACH`` of the trials' reach, times a random factor between
``STEP_SPREAD`` and its inverse."""
WIDE_GROUPS, FULL_STEPS = 0.75, 0.15
"""The step of a group that is far wider than the narrowest is reduced by the factor
``WIDE_GROUPS``. Such a group if it is large, and bits, move in the fraction ``FULL_STEPS`` of all
steps."""
UNTUNED_STEPS, FINEST_STEP, LONE_STEP = 0.12, 0.3, 0.2
"""The fraction ``UNTUNED_STEPS`` of the steps have any size from 1 down to ``FINEST_STEP`` / √SNR,
or down to ``LONE_STEP`` if they move a single number."""
STEP_QUANTILES, ALIKE_STEPS = (0.02, 0.12, 0.35, 0.65, 0.88), 6.0
"""A level has a row of step sizes for each of these quantiles of its trials' reach. Reaches within
the factor ``ALIKE_STEPS`` belong to one kind of error, and give the same row."""
REACH_TRIALS, NARROWEST = 32, 3
"""The reach of each group is measured on at least ``REACH_TRIALS`` trials. A kind of error counts
if ``NARROWEST`` of them are of it."""
BISECTIONS, SHRINKING, LEAST_STEP = 4, 0.05, 1e-15
"""A reach is found by ``BISECTIONS`` bisections of the log step size. They start between 1 and
``SHRINKING`` times the last level's smallest step, or ``LEAST_STEP`` if that is larger."""
FIRST_STEP = 0.25
"""The step that stands for the last level's at the first."""
STUCK_STEP, STUCK_TRIES = 0.15, 8
"""A trial is *stuck* if ``STUCK_TRIES`` steps of this fraction of the last level's all end its
error. The reach of stuck trials is always measured, from ``SHRINKING`` times lower."""
FREE_REACH = 0.7
"""A group does not matter to a trial whose reach in it is above this."""
STILL_ERRS = 0.3
"""When its reach is measured, a trial still errs if it keeps this fraction of its score."""

# --- Splitting: its sizes, and when it takes over

PILOT_SIZE, PILOT_NUMBERS, PILOT_WORK = (448, 3072), 40_000, (2500, 1000)
"""A pilot's population holds about ``PILOT_NUMBERS`` numbers, and its trials are clamped to
``PILOT_SIZE``. The time budget must allow it to be scored ``PILOT_WORK[0]`` times, or
``PILOT_WORK[1]`` times in a search, which must not lose a kind of error."""
COUNT_SIZE, COUNT_NUMBERS = (128, 8192), 1_000_000
"""The same for a chunk of the count on a CPU."""
COUNT_PASSES, LONGEST_PASS = 1.5, 0.22
"""The least work that a count may need, by ``SPLITTING_WORK``, is cut into ``COUNT_PASSES`` chunks.
Smaller ones would spend half of their time in Python. None should take more than the fraction
``LONGEST_PASS`` of the time budget."""
USUAL_SECONDS, SLOW = (2e-3, 1e-6, 3e-8), 6
"""The seconds that scoring a population usually takes: for the call, for each trial, and for each
of its numbers. A system whose plain frames take ``SLOW`` times as long is sized by its own time."""
GPU_SIZE, GPU_NUMBERS = 2**17, 4_000_000
"""The most trials, and the most numbers, in a population on a GPU."""
FEWEST_CHAINS, MOST_NUMBERS, MOST_SCORES = 16, 4_000_000, 2_000_000
"""No time budget makes a population smaller than ``FEWEST_CHAINS``. For the sake of memory it holds
at most ``MOST_NUMBERS`` numbers, and a chunk has at most ``MOST_SCORES`` runs × curves × points."""
MOST_COLUMNS = 128
"""The most curves × points that one pass serves, since the products of all pairs are saved."""
SPLITTING_WORK = 15
"""Splitting scores about this many trials, times ln²(error rate), for a relative variance of 1."""
PLAIN_SHARE, FALSE_ALARM = 0.15, 1e-3
"""The plain check of splitting takes at most the fraction ``PLAIN_SHARE`` of the time budget. It
reports errors whose number has less than the chance ``FALSE_ALARM`` by the pilot's estimate."""
SPLIT_ABOVE, SOON_MET = 2.0, 4.0
"""Splitting takes over if its errors that the proposal seldom draws may be ``SPLIT_ABOVE`` times
the share that the check tolerates. Those that ``SOON_MET`` counts to ±5% would meet often are left
out."""
LATEST_SPLIT = 0.35
"""Otherwise it takes over from a poor proposal only if this fraction of the budget is left."""
FOUND_SHARE = 0.2
"""A proposal is fitted to a whole link only if a first guess draws this share of its errors."""
KINSHIP = 100
"""About how many trials of a splitting population are worth one independent trial. They are
correlated because they share ancestors."""
FOUNDERS = 32
"""When a proposal is fitted to the errors of splitting, this many of them set its initial
states."""
CENTRE_TRIALS = 600
"""About how many errors are used to find the values near which a model's Gaussian draws cause
errors."""

# --- The tail of a model's mean

MEAN_START_DB = -30.0
"""For a mean, splitting looks for its first level from this SNR or a lower one, where a tail that
shrinks with the SNR is still common."""
TAIL_SURVIVORS, TAIL_MIXING = 0.25, 10
"""Subset simulation keeps this fraction of the trials at each level, and moves them so often."""
END_OF_TAIL = 1e-5
"""Subset simulation follows the tail of a mean until the threshold times the probability of
exceeding it is below this fraction of the mean."""
NEGLIGIBLE_TAIL = 0.003
"""The largest values of a mean's tail are ignored if together they add less than this fraction of
it."""
SLACK = 2.0
"""The nats, for each draw of a model, by which the random search may underrate how much an extreme
value adds to a mean."""
BEYOND = 10
"""The random search for a mean's tail looks for values above this many times the largest that
splitting has shown to matter."""
TAIL_ROUNDS = 3, 12
"""The fewest and most rounds of the random search for a mean's tail."""
