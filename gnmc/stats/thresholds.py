"""Every threshold of the error analysis, with its reason. The two sweeps of `make validate` try them all."""

# How many errors a difference must reach.
LIKELY = 2.0  # to go on believing in what is already suspected
REACH = 3.0  # to act on it; also how far out an error bar is made to hold, where the noise may not be Gaussian
ALARM = 4.5  # where a run makes hundreds of such tests, and should pass them all
FALSE_ALARM_RATE = 1e-3  # of a test with a known distribution, such as χ²

# How much data an estimate needs.
FEWEST_SAMPLES = 5  # ancestors or readings, in effect, for a mean to have any error
FEWEST_READINGS = 20  # independent ones, for that error to be about Gaussian
AUTOCORRELATION_TIMES = 200  # in a run, for its error to be known to about 15%
FEWEST_HOPS = 1000  # with fewer, the particles have hardly left their start
LEAST_WEIGHT_SHARE = 0.3  # (Σw)² / (N Σw²): below it, the weights' tail is not sampled

# When a decay is over.
WINDOW_FACTOR = 2.0  # Wolff's S, within the range that he recommends
DECAYS = 3.0  # relaxation times, which leave 5% of a mode
LASTING = 0.3  # a covariance that keeps more than this when its time is doubled has not begun to decay
LEAST_DECAY = 0.02  # of a correlator over its whole range: a slower one rests on rare tunnelling
DELOCALISED = 2.0  # stiffness × time: the squared winding is then 4 L, which no localised state reaches
UNRELAXED = 0.25  # of −ln(a start's overlap with the ground state), counted as one error
UNSETTLED = 2.0  # a factor by which Var ω still falls, or a wave's time still grows: more than their noise
# Walkers start without long waves, and a guide that is tuned on them keeps those waves down. That hides their time, and
# leaves a bias that no window shows. Guide and walkers take so many of those times to undo it together.
TIMES_TO_GROW = 16

# Parts of an error.
NEGLIGIBLE = 0.25  # a bias of this size lowers the coverage of 1σ from 68% to 67%
NOTEWORTHY = 0.5  # a bound of this size is explained in a note, and costs as much as the noise when a reading is chosen
ROUNDING = 1e-13  # relative; no error is reported below it
