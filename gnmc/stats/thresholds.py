"""The thresholds of the error analysis, each with its reason. The checks of `make validate` exercise them all."""

# --- Significance ---

# A difference of this many errors is enough to keep an assumption that there is already reason for.
LIKELY = 2.0
# A difference of this many errors is significant. Error bars are made to have Gaussian coverage at this distance, and
# an upper limit lies this many errors above its value.
REACH = 3.0
# A difference must reach this many errors in tests that a run makes by the hundred, and all of which it should pass.
ALARM = 4.5
# A test with a known distribution, such as the χ² test, fails by chance with this probability.
FALSE_ALARM_RATE = 1e-3
# The test of R̂ has a lower rate, since every run makes it, and a little autocorrelation makes it fail more often.
R_HAT_ALARM_RATE = 1e-4
# Chains disagree only if the variance between them is also this many times what the variance within them predicts. With
# many chains, a test is so sensitive that a little autocorrelation would otherwise make it fail. For R̂, this ratio
# corresponds to about the customary limit of 1.1.
LEAST_DISAGREEMENT = 2.5
# In a run that is too short, the statistical test of R̂ has no power. R̂ must then be below this fixed limit.
CUSTOMARY_R_HAT = 1.1

# --- The amount of data that an estimate needs ---

# A mean over the walkers' ancestors needs at least this effective number of different ancestors.
FEWEST_ANCESTORS = 5
# Each chain needs this many independent readings, for its mean to be about Gaussian.
FEWEST_READINGS = 20
# All chains together must span this many autocorrelation times, for an error to be known to about 15%.
AUTOCORRELATION_TIMES = 200
# At a long projection time, this many independent readings are enough, since Student's factor widens their error.
FEWEST_OF_A_SLOW_MODE = 10
# With fewer hops than this, the particles have hardly left their initial positions.
FEWEST_HOPS = 1000

# --- Blocks of steps ---

# A chain is divided into at most this many blocks. They determine an error to 5%, and a slow mode of small amplitude is
# easier to detect in fewer and longer blocks.
MOST_BLOCKS = 512
# When blocks are joined, for the tail of a slow mode or for R̂, at least this many remain in all chains together.
FEWEST_BLOCKS = 64
# For R̂, which splits each chain in two, at least this many also remain in each chain.
FEWEST_BLOCKS_IN_A_CHAIN = 16

# --- Control variates ---

# A run is split into this many stretches, each of which uses coefficients that were fitted to the others.
FOLDS = 8
# With fewer samples for each control, the noise of the coefficients would add more than a third to the variance.
SAMPLES_PER_CONTROL = 4

# --- Weights ---

# The weight share of N weights w is (Σw)² / (N Σw²), the effective fraction of the samples. A correction window or a
# projection time with a smaller share than this is not used.
LEAST_WEIGHT_SHARE = 0.3
# If Pareto's k̂ exceeds this, a weighted mean is unreliable (Vehtari et al., arXiv:1507.02646).
HEAVY_TAIL = 0.7
# k̂ ignores the scale of a tail. A tail does no harm if all weights stay below this multiple of their mean.
LARGE_WEIGHT = 10.0

# --- Rare events ---

# By the rule of three, a run that has seen no event can't rule out that the expected number is this large.
UNSEEN_EVENTS = 3.0
# If the noise of a value comes from fewer events than this, its skewness is used to measure the size of one event.
FEW_EVENTS = 10.0
# A level this far above the ground state, in units of the temperature, is visited about once in a run.
EXCITED_LEVEL = 10.0
# This is the bandwidth, in units of the hopping. A cluster with a larger binding energy stays on one site.
TIGHT_BINDING = 4.0

# --- Deciding when a decay is over ---

# This is the factor S in Wolff's choice of the Γ method's window. It lies within the range that he recommends.
WINDOW_FACTOR = 2.0
# A mode counts as decayed after this many relaxation times, which leave 5% of its amplitude.
DECAYS = 3.0
# The fit of a decay extends over this many relaxation times, if the run has readings at such long times.
ROOM_TO_DECAY = 8.0
# A mode is said to outlast the longest projection if that spans fewer of its relaxation times than this.
LEAST_DECAYS = 2.0
# The walkers' correction window must be at least `SHORTEST_WINDOW` of the model's units of time, and their projection
# time at least `SHORTEST_BINS` bins.
SHORTEST_WINDOW, SHORTEST_BINS = 2, 2
# A correlator gives a level E of a dispersion only on two conditions. Higher levels must have less than about this
# share of its weight, and Eτ must exceed this number at the longest lag τ, so that the correlator has clearly fallen.
LASTING = 0.3
# A correlator must fall by at least this fraction over its whole range. A slower decay is due to rare tunnelling.
LEAST_DECAY = 0.02
# On a ring of L sites, the fermion's mass has finite-size corrections in exp(−μL). From this value of μL on, no other
# state with the fermion's quantum numbers lies below the pole of its propagator.
ISOLATED_POLE = 5.0
# The particles count as delocalised once the stiffness times the imaginary time reaches this value. The squared winding
# is then 4L, which no localised state reaches.
DELOCALISED = 2.0
# A run has not settled while the variance of the local energy ω still falls by this factor, or the relaxation time of a
# density wave still grows by it. Such a change is more than their noise.
UNSETTLED = 2.0
# Walkers start without density waves of long wavelength, and a guide that is tuned on those walkers suppresses such
# waves. The waves then seem to relax faster than they do, and the energy has a bias that no correction window reveals.
# The guide and the walkers together need this many relaxation times of the waves to reach equilibrium.
TIMES_TO_GROW = 16

# --- Contributions to an error ---

# A bias below this fraction of the error is negligible: it lowers the coverage of 1σ only from 68% to 67%.
NEGLIGIBLE = 0.25
# A contribution above this fraction of the error is explained in a note. And when the time of a reading is chosen, a
# bias of this fraction of the noise counts as much as the noise itself.
NOTEWORTHY = 0.5
# This is the relative error from rounding in double precision. No smaller error is reported.
ROUNDING = 1e-13
# This takes the place of `ROUNDING` for quantities that are computed in single precision.
SINGLE_PRECISION = 2.0**-23
# A larger rms rounding error in the action gives a warning. A smaller one is random, and only lowers the acceptance.
HARMFUL_ROUNDING = 0.3
# A value that no random move changes by more than this is taken to be fixed by a conservation law.
CONSERVED = 1e-7
# Diagonalization is no more accurate than this, so a smaller difference from its result does not count.
EXACT_ENOUGH = 1e-8

# --- The variational basis of operators for the chiral gap ---

# An eigenvalue of the operators' correlation matrix below this may be the rounding error of single precision.
DEPENDENT = 1e-5
# The generalised eigenproblem C(τ) v = λ C(0) v, for the matrix correlator C, is solved at the first lag τ at which the
# largest λ is below this value. There the levels can already be told apart, and the noise is still low.
EIGENVALUE_FALL = 0.6
# A level E is read at lags beyond 1/E, or beyond this fraction of the longest lag if that is earlier.
LATEST_READING = 0.25
# A level may have at most this relative error. More noise could hide that the effective mass is still falling.
PLATEAU_PRECISION = 0.04
# Higher levels may have at most this share of the best combination's correlator. With more, the basis does not describe
# the lowest level well, and the effective mass keeps falling for a long time.
IMPURITY = 0.1
# This many further combinations of the operators must have effective masses that stay above the lowest level. Those
# after them are mostly lost in noise too soon to be tested.
NEXT_LEVELS = 4
# On a chain with more sites than this, the basis gives only an upper limit. Such chains have bands of close levels, and
# a mixture of those levels shows a plateau within the noise.
LONGEST_SEPARATED = 16
