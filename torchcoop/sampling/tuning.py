"""The tuning constants of importance sampling.

None of them can bias an estimate, because counted frames always carry their exact likelihood
ratio. They decide how long a point takes, and how hard the sampler looks for errors. A *trial* is
one independent draw from the proposal: a frame, or one fade of it where symbols are weighted apart.
"""

# --- The proposal

TRUE_SHARE = 0.05
"""The share of trials that keep the true law. Its inverse bounds a trial's weight."""
EXPLORATION, MOST_EXPLORATION = 0.05, 0.3
"""The chance that a path takes another state than its component's, and the most of that in a trial.
It keeps errors in reach that differ from the known ones on a path or two."""
LEAST_TRUE_CHANCE = 1e-3
"""Every path of every component keeps the true law this often, so no density underflows."""
MOVED_SYMBOLS, MOVED_SHARE = 6, (0.06, 0.5)
"""Where symbols are weighted apart: about how many of a fade's symbols get biased noise, and the
least and most of their share. A fade serves them all, so further ones add little."""
TAILS, MOST_TAILS = 0.2, 0.5
"""The chance that a path takes the wider twin of its state, and the most of that in a trial."""
LARGE = 1200
"""A proposal with more states times places than this gets no twins."""
MOST_RATE = 0.97
"""The highest chance of a place under a scattered state."""
CODED_PLACES, SPAN_STEP = 64, 4
"""A codeword is cut into at most this many places, and its stretches grow by this factor."""

PLAIN_FRAMES, PLAIN_CHUNKS = 12_000, 12
"""Adaptation takes about as long as so many plain frames and so many chunks together."""

EASY_RATE = 1e-5
"""Deep fades alone are tried first. They are kept, and checked, if their variance is low and a
trial has at least so many errors on average."""

# --- The search

TRIALS = 640, 4096
"""The fewest and most trials in a round. Cheap frames get more, since Python's time is fixed."""
ROUNDS_IN_CHUNK = 3
"""Between those ends, a round has this part of the trials of a chunk."""
USUAL_LINKS, MOST_SEARCH = 4, 2.0
"""A network with more links than this gets a larger search, by at most this factor."""
ROUNDS_PER_DECADE, SEARCH_ROUNDS = 0.35, (2, 6)
"""Rounds of mutation for each decade of the error rate, and the fewest and most of them. The rarer
the errors, the further a first find can lie from the likeliest error of its kind."""
OWN_PART_EFFORT = 3
"""How many times the trials a search gets, with twice as many further rounds, when a part is the
user's, and so may fail in any way."""
NEWCOMERS = 0.3
"""The share of a round that is drawn at random, and not mutated from earlier finds."""
ISOLATING = 0.25
"""With a part of the user's, the share of a round that tests which places an error needs."""
MOST_ELITES = 600
"""The finds that are kept from round to round."""
PARSIMONY = 0.4
"""Nats that a find pays for each link that it moves, so that it moves none without need."""

# --- The fit

WINDOW = 10.0
"""Nats below the likeliest find, within which others enter the initial proposal."""
MOST_STATES, MOST_COMPONENTS = 14, 8
"""Of the initial proposal. States are counted for paths of two hops; longer ones get more."""
FIT_ROUNDS, GROWTH, MOST_GROWTH = 10, 1.5, 8
"""The most rounds of drawing and fitting. One with too few errors makes the next larger."""
MEMORY = 3
"""The latest rounds whose errors a fit uses."""
FIT_ERRORS, EM_STEPS = 1200, 6
"""The errors that a fit uses, and its steps of expectation-maximisation."""
INERTIA = 0.4
"""While errors are too few to compare their kinds, each kind keeps this part of its chance."""
HEAVIEST_ERROR = 0.02
"""No error counts for more than this share of a fit, so that a lucky few cannot decide it."""
BIRTHS, HEAVY_ERROR = 4, 0.06
"""So many errors of a round can start a component, if each holds this share of the variance."""
CAUTION = 0.7
"""The extra say of the heaviest errors, which are what the variance comes from."""
SIGNIFICANT, WORTHWHILE = 4.0, 0.03
"""A link is biased only if that gains so many nats over all errors, and so many for each."""
IDLE_NOISE = 0.1
"""A hop's noise is left alone if that loses fewer nats for each error, until a check objects."""
NEEDLESS = 0.01
"""A state or component is dropped if the errors lose less than this many nats each."""
FEW_ERRORS, SOME_ERRORS, ENOUGH_ERRORS = 4, 15, 80
"""Effective errors that can move a state, that hint at a variance, and that measure it."""
SMOOTH, HEAVY_TAIL = 8, 0.6
"""Above this relative variance, scores with a heavier Pareto tail than this earn another round."""
PROGRESS, CHEAP = 1.4, 5
"""The fall in variance that earns another round, unless counting would take no more than ``CHEAP``
times the trials that the rounds have."""

# --- The check

USUAL_TRIALS = (1.96 / 0.05) ** 2
"""Trials to ±5%, for each unit of a trial's relative variance."""
SELDOM = 0.01
"""An error is *seldom drawn* if one of them would be this share of a count to ±5%."""
NEGLIGIBLE_PART, NEGLIGIBLE = 0.4, (0.002, 0.02)
"""The share of the error rate that seldom-drawn errors may have: this part of the precision asked
for, within these ends. Whatever remains of them is added to the interval."""
SUSPECT = 0.0005
"""They are measured if the search's own guess at their share, which is too high, exceeds this."""
SLACK_PER_LINK, MOST_SLACK = 3.0, 1e4
"""In a network of many links that guess can also be far too low, because mutation improves one link
at a time. So the threshold falls by the first factor for each link beyond ``USUAL_LINKS``."""
MINOR = 0.1
"""Below this share they join the proposal as they are. A new fit would lose sight of them again."""
GOOD_VARIANCE = 25
"""A proposal with a higher relative variance is checked as if it had a lower one, the geometric
mean of the two. Its variance may well come from a kind of error that it lacks."""
CHECK_ROUNDS_PER_DECADE, CHECK_ROUNDS, CODED_CHECK_ROUNDS = 0.3, (4, 6), (1, 6)
"""As for the search, in each check. Coded frames are slow, and may get fewer rounds."""
EASY_CHECK_ROUNDS = 2
"""For a point whose errors are common, and come from deep fades."""
CHECKS = 5
"""How often a proposal is checked, and adapted again if it fails."""
FLOOR_FRAMES, FLOOR_ERRORS = 700_000, 50
"""Plain frames that a user's part must pass. They meet a fault that hits one frame in 100,000
seven times on average. Where errors are common so rare a fault cannot matter, and frames worth
``FLOOR_ERRORS`` wholly wrong ones do."""
LEAD_ROUNDS = 10
"""Rounds of the search that follow up errors which only plain frames have met."""
FLOOR_SECONDS = 2.0
"""After so long the floor is given up, if it clearly cannot be reached within the time budget."""
UNLEARNT = 0.25
"""If errors that only plain frames meet keep this share of the rate, the point goes plain."""
OUTLIER, RESTARTS = 0.06, 3
"""A counted frame that is this share of a count to ±5% shows that the check missed a kind of error.
The proposal then learns from it and the count begins again, at most so often."""
SECOND_EFFORT = 3
"""How many times the trials a search gets after the point's theory has contradicted it."""
