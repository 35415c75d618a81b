"""Every threshold of the error analysis, with its reason. The sweeps of `make validate` try them all."""

# How many errors a difference must reach.
LIKELY = 2.0  # to go on believing in what is already suspected
REACH = 3.0  # to act on it; also how far out an error bar is made to hold, and where an upper limit is put
ALARM = 4.5  # where a run makes hundreds of such tests, and should pass them all
FALSE_ALARM_RATE = 1e-3  # of a test with a known distribution, such as χ²
R_HAT_ALARM_RATE = 1e-4  # lower, since every run makes this test, and a little autocorrelation raises its rate
# The variance between chains must also be so many times that within them. With many chains a test is so sharp that a
# little autocorrelation would set it off. For R̂ this is about the customary limit of 1.1.
LEAST_DISAGREEMENT = 2.5
CUSTOMARY_R_HAT = 1.1  # applies by itself to a run that is too short, in which a test of R̂ has no power

# How much data an estimate needs.
FEWEST_ANCESTORS = 5  # in effect, for a mean over the walkers' ancestors
FEWEST_READINGS = 20  # independent ones, in each chain, for an error to be about Gaussian
AUTOCORRELATION_TIMES = 200  # in all chains together, for an error to be known to about 15%
FEWEST_OF_A_SLOW_MODE = 10  # independent readings at a long projection, for which Student's factor allows
FEWEST_HOPS = 1000  # with fewer, the particles have hardly left their start

# Blocks of steps.
MOST_BLOCKS = 512  # so many give an error to 5%, and longer blocks show a faint and slow mode better
FEWEST_BLOCKS = 64  # are left, when blocks are joined for the tail of a slow mode or for R̂
FEWEST_BLOCKS_IN_A_CHAIN = 16  # for R̂, which splits each chain in two

# Control variates.
FOLDS = 8  # stretches of a run, each of which takes its coefficients from the others
SAMPLES_PER_CONTROL = 4  # with fewer, the noise of the coefficients would add more than a third to the variance

# Weights.
LEAST_WEIGHT_SHARE = 0.3  # (Σw)² / (N Σw²): a window or a projection that leaves less is not used
HEAVY_TAIL = 0.7  # of Pareto's k̂: beyond it a weighted mean is unreliable (Vehtari et al., arXiv:1507.02646)
LARGE_WEIGHT = 10.0  # times the mean. k̂ ignores the scale of a tail, and one that stays below this does no harm.

# Rare events.
UNSEEN_EVENTS = 3.0  # the rule of three: a run that has seen no event can't rule out that it should have seen so many
FEW_EVENTS = 10.0  # a value whose noise consists of fewer shows how large such an event is
EXCITED_LEVEL = 10.0  # in units of T: a level so high is met about once in a run
TIGHT_BINDING = 4.0  # in units of the hopping: a cluster that is bound by more than the band's width stays on one site

# When a decay is over.
WINDOW_FACTOR = 2.0  # Wolff's S, within the range that he recommends
DECAYS = 3.0  # relaxation times, which leave 5% of a mode
ROOM_TO_DECAY = 8.0  # relaxation times that the fit of a decay is given, if the run has measured for so long
LEAST_DECAYS = 2.0  # relaxation times within the longest projection, without which a mode is said to outlast it
SHORTEST_WINDOW, SHORTEST_BINS = 2, 2  # of the walkers' correction in units of time, and of their projection in bins
LASTING = 0.3  # of a correlator: the most weight that higher levels may have, and the least by which it must fall
LEAST_DECAY = 0.02  # of a correlator over its whole range: a slower one rests on rare tunnelling
ISOLATED_POLE = 5.0  # μL, from which on no state of a ring that is like a fermion lies below its pole
DELOCALISED = 2.0  # stiffness × time: the squared winding is then 4 L, which no localised state reaches
UNSETTLED = 2.0  # a factor by which Var ω still falls, or a wave's time still grows: more than their noise
# Walkers start without long waves, and a guide that is tuned on them keeps those waves down. That hides their time, and
# leaves a bias that no window shows. Guide and walkers take so many of those times to undo it together.
TIMES_TO_GROW = 16

# Parts of an error.
NEGLIGIBLE = 0.25  # a bias of this size lowers the coverage of 1σ from 68% to 67%
NOTEWORTHY = 0.5  # a part of this size is explained in a note, and costs as much as the noise when a reading is chosen
ROUNDING = 1e-13  # relative; no error is reported below it
SINGLE_PRECISION = 2.0**-23  # the same for what is computed in single precision
HARMFUL_ROUNDING = 0.3  # of an action: a smaller error is random, and only lowers the acceptance
CONSERVED = 1e-7  # a value that no random move changes by more is fixed by a conservation law
EXACT_ENOUGH = 1e-8  # diagonalization is no better than this, so a smaller difference from it is none

# The variational basis of the chiral gap.
DEPENDENT = (
    1e-5  # an eigenvalue of the operators' correlation matrix below this may be the rounding of single precision
)
EIGENVALUE_FALL = (
    0.6  # the eigenproblem is solved where the slowest decay reaches this: levels differ, and noise is low
)
LATEST_READING = 0.25  # of the longest lag. A level is read after one decay time, or from here on if that is earlier.
PLATEAU_PRECISION = 0.04  # the largest relative error of a level. More noise can hide that the mass is still falling.
IMPURITY = 0.1  # the most weight in higher levels. With more, the basis lacks the level, and the mass falls for long.
NEXT_LEVELS = 4  # combinations that must stay above the lowest. Those after them are mostly lost in noise too soon.
LONGEST_SEPARATED = 16  # sites. Longer chains have bands of close levels, whose mixture has a plateau within the noise.
