"""The optimiser of the trial function, which takes Newton steps on the variance of its estimate of the energy.

A fit to one review's sample of the walkers is only a candidate. It is put in use at the next review, if it does well on
that review's sample. So a poor fit is never used, and a fit never measures the walkers that it was fitted to.
`gnmc.solvers.walkers.tuning` compares this optimiser with those of the guides.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.eigen import eigenpairs
from gnmc.compiler.jit import Kernel
from gnmc.compiler.pointers import LANES, aligned_zeros, as_bytes, pointer, shifted
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits, symmetrised
from gnmc.solvers.walkers.hops.factors import Factors, tabulate
from gnmc.solvers.walkers.hops.lattice import SHARED, Lattice
from gnmc.solvers.walkers.hops.rebuild import rebuild
from gnmc.solvers.walkers.trial.evaluate import evaluate
from gnmc.solvers.walkers.trial.local import trial_scratch
from gnmc.solvers.walkers.trial.terms import OFFSET, RANGE, Sketch, Trial, fixed_part, reach_of, trial_terms
from gnmc.solvers.walkers.tuning.newton import MeanCurvature
from gnmc.solvers.walkers.tuning.survey import survey

_ENERGY_WEIGHT = 1.0  # in 1 / time_unit. Modes below this energy add more to the error than to the variance.
_RIDGE = 0.05
_GAIN = 2.0
_STEP = 1e-6  # the change of a parameter in a finite difference
_FRACTIONS = 1, 0.5, 0.2  # the multiples of a Newton step that are tried
# |f| is clipped at _SPREADS standard deviations plus _LEAST_RANGE, and at _WIDEST_RANGE at most.
_SPREADS, _LEAST_RANGE, _WIDEST_RANGE = 4.0, 1.0, 6.0
# A candidate may have this many times the present function's variance on one sample, and still replace it. It rests on
# more walkers, so only clear evidence should reject it.
_TOLERATED = 1.3


@Kernel
def _fill(
    lattice: Lattice,
    factors: Factors,
    trial: Trial,
    tables: Floats,
    states: Array,
    results: Floats,
    walkers: Floats,
    scratch: Floats,
) -> None:
    """Fill `results` for `survey_trials`, by building walkers from eight states at a time."""
    tabulate(lattice, factors)
    first = len(walkers) - LANES  # this is 0, but a literal would make numba compile the routines a second time
    for start in range(0, len(states), LANES):
        count = min(LANES, len(states) - start)
        for lane in range(count):
            occupied = as_bytes(shifted(pointer(walkers[lane]), lattice.occupation))
            for place in range(states.shape[1]):
                occupied[place] = states[start + lane, place]
        rebuild(lattice, factors, walkers, first, count, first == 0, pointer(scratch))
        for index, table in enumerate(tables):
            evaluate(lattice, factors, trial, pointer(table), walkers, first, count, pointer(scratch))
            for lane in range(count):
                for kind in range(3):
                    results[kind, index, start + lane] = scratch[LANES * kind + lane]


def survey_trials(lattice: Lattice, factors: Factors, trial: Trial, tables: Floats, states: Array) -> Floats:
    """Evaluate the trial function of each table in each state, and return an array by [quantity, table, state].

    The three quantities are exp(f) ω_Ψ, exp(f), and f before clipping.
    """
    results, flat = np.empty((3, len(tables), len(states))), np.ascontiguousarray(states).reshape(len(states), -1)
    walkers, scratch = aligned_zeros(LANES, lattice.size), aligned_zeros(trial_scratch(lattice))
    _fill(lattice, factors, trial, np.ascontiguousarray(tables), flat, results, walkers, scratch)
    return results


def sketch_of(model: Model, lattice: Lattice, factors: Factors, states: Array) -> Sketch:
    """Return the linear approximation of the guide's log ratios about the mean occupations of `states`.

    The tables in `factors` must be up to date.
    """
    kinds, middle, reach = flavor_orbits(model), (model.sites - 1) // 2, reach_of(model)
    means = symmetrised(model, states.mean(axis=0))
    usual = np.array([means[kinds == kind].mean(axis=0) for kind in range(kinds.max() + 1)])
    places = lattice.site_rows[:, None] + 2 * np.arange(model.bonds)
    tables = [np.log(part.ravel()[places]) for part in factors.insert]  # [site, bond]
    right, left = np.log(factors.empty[: 2 * model.bonds]).reshape(-1, 2).T
    fields = np.zeros_like(usual)
    fields[:, : model.bonds] = means.sum(axis=0) @ tables[SHARED] + (right - left) / 2
    for kind, part in dict(zip(kinds, lattice.parts, strict=True)).items():
        flavor = int(np.argmax(kinds == kind))
        right, left = np.log(factors.own_empty[lattice.kinds[flavor], : 2 * model.bonds]).reshape(-1, 2).T
        fields[kind, : model.bonds] += usual[kind] @ tables[part] + (right - left) / 2

    kernels = np.zeros((len(tables), reach + 1))
    for kernel, table in zip(kernels, tables, strict=True):
        effects = np.append(table[middle] - table[middle + 1], 0.0)
        near = effects[middle - reach : middle + reach + 1]
        far = model.is_ring * -near.sum() / max(model.sites - len(near), 1)  # on a ring the effects add up to zero
        kernel[:] = (near[reach:] + near[reach::-1]) / 2 - far
    return Sketch(kernels, usual, fields)


class TrialTuner:
    """The optimiser's state. It changes `trial.table` in place, and `state` holds the arrays that a checkpoint saves.

    The methods take a sample of occupations by [state, flavour, site], and the subpopulation of each state.
    """

    def __init__(self, model: Model, lattice: Lattice, factors: Factors, trial: Trial) -> None:
        self._model, self._lattice, self._factors, self._trial = model, lattice, factors, trial
        blank = np.zeros((flavor_orbits(model).max() + 1, model.sites))
        count = len(trial_terms(model, trial, Sketch(np.zeros((2, reach_of(model) + 1)), blank, blank)))
        # Row 0 of `_parameters` is in use, and row 1 belongs to the candidate, whose table is `_candidate`.
        self._parameters, self._candidate = np.zeros((2, count)), np.zeros_like(trial.table)
        self._curvature = MeanCurvature(count, _GAIN)
        self.state: dict[str, Array] = {"trial": trial.table, "trial_candidate": self._candidate}
        self.state |= {
            "trial_parameters": self._parameters,
            "trial_curvature": self._curvature.matrix,
            "trial_fits": self._curvature.samples,
        }

    def _survey(self, tables: Floats, states: Array) -> Floats:
        return survey_trials(self._lattice, self._factors, self._trial, tables, states)

    def hop_rate(self, states: Array) -> float:
        """Return the mean total rate Γ of the first few states."""
        return float(survey(self._lattice, self._factors, self._factors.parameters, states[: 8 * LANES]).rate.mean())

    @np.errstate(all="ignore")  # a fit that overflows is refused
    def judge(self, states: Array, subpopulation: Ints) -> None:
        """Choose the candidate, the present trial function or none, by their variances on a fresh sample."""
        if not self._candidate.any():
            return
        tables = np.array([0 * self._candidate, self._trial.table, self._candidate])
        losses = _losses(self._survey(tables, states), subpopulation)
        best = 2 if losses[2] < min(losses[0], _TOLERATED * losses[1]) else int(losses[1] < losses[0])
        self._trial.table[:], self._parameters[0] = tables[best], self._parameters[int(best == 2)] / (1 + (best == 0))
        if best == 0:
            self._curvature.restart()
        self._candidate[:] = 0

    @np.errstate(all="ignore")
    def fit(self, states: Array, subpopulation: Ints) -> None:
        """Make a new candidate by one Newton step on the sample. No candidate is made if the derivatives overflow."""
        self._survey(self._candidate[None], states[:1])  # this updates the guide's tables, which `sketch_of` reads
        sketch = sketch_of(self._model, self._lattice, self._factors, states)
        terms = np.array(list(trial_terms(self._model, self._trial, sketch).values()))
        table = fixed_part(self._model, self._trial, sketch) + self._parameters[0] @ terms
        table[RANGE] = _WIDEST_RANGE
        table[OFFSET] = -self._survey(table[None], states[: 4 * LANES])[2].mean()
        tops, weights, values = self._survey(np.vstack([table, table + _STEP * terms]), states)
        energies = tops / weights
        slopes, features = (energies[1:] - energies[0]) / _STEP, (values[1:] - values[0]) / _STEP
        if not np.isfinite([slopes, features]).all():
            return

        step = self._newton_step(
            *(_centred(rows, weights[0], subpopulation) for rows in (energies[:1], slopes, features))
        )
        steps = np.outer(_FRACTIONS, step)
        tables, values = table + steps @ terms, values[0] + steps @ features
        tables[:, OFFSET] -= values.mean(axis=1) + values.var(axis=1) / 2
        tables[:, RANGE] = np.minimum(_SPREADS * values.std(axis=1) + _LEAST_RANGE, _WIDEST_RANGE)
        best = int(_losses(self._survey(tables, states), subpopulation).argmin())
        self._candidate[:], self._parameters[1] = tables[best], self._parameters[0] + steps[best]

    def _newton_step(self, energies: Floats, slopes: Floats, features: Floats) -> Floats:
        """Return a fraction of the Newton step, from the centred values of ω_Ψ, ∂ω_Ψ and ∂f on a sample.

        The curvature is scaled to a unit diagonal. Its eigenvalues are then replaced by their absolute values plus a
        damping, so that a direction of negative curvature does not shorten the step in the other directions.
        """
        count = energies.size
        probes = slopes + _ENERGY_WEIGHT / self._model.time_unit * features
        curvature = probes @ slopes.T / count
        fraction = self._curvature.add((curvature + curvature.T) / 2)
        scales = np.abs(np.diag(self._curvature.matrix)) ** 0.5 + 1e-6 / self._model.time_unit
        levels, modes = eigenpairs(self._curvature.matrix / np.outer(scales, scales))
        damped = np.abs(levels) + _RIDGE * fraction * len(levels) / count
        return -fraction * modes @ (modes.T @ (probes @ energies[0] / count / scales) / damped) / scales


def _centred(rows: Floats, weights: Floats, subpopulation: Ints) -> Floats:
    """Subtract each subpopulation's weighted mean from the rows, and multiply them by √(weight / mean weight)."""
    members = 1.0 * (subpopulation[:, None] == np.unique(subpopulation))
    means = (rows * weights) @ members / (weights @ members)
    return (rows - means @ members.T) * np.sqrt(weights / weights.mean())


def _losses(results: Floats, subpopulation: Ints) -> Floats:
    """Return the variance per walker of each table's estimate of the energy, from the results of `survey_trials`.

    Each subpopulation is measured from its own mean. A table that gives NaN gets an infinite variance.
    """
    (tops, weights, _), members = results, 1.0 * (subpopulation[:, None] == np.unique(subpopulation))
    residuals = tops - weights * (((tops @ members) / (weights @ members)) @ members.T)
    return np.nan_to_num(np.mean(residuals**2, axis=1) / weights.mean(axis=1) ** 2, nan=np.inf)
