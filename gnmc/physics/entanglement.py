"""The central charge, from the growth of Rényi's second entropy with the size of a block."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from gnmc.base.constrained_fit import constrained_fit
from gnmc.base.diagnostic import Diagnostic, Remedy, raising
from gnmc.base.estimate import Estimate
from gnmc.physics.entropy_terms import Blocks
from gnmc.physics.model import Model

_AMPLITUDES = np.geomspace(0.1, 1, 6)  # the prior sizes of the corrections, per flavour. Free fermions have about ½.
_LEAST_P_VALUE = 1e-3


def short_chain_notes(model: Model) -> list[Diagnostic]:
    """Return a note if the chain is too short to separate the entropy's growth from its corrections, or else no note.

    The corrections decay on the scale of the distance between fermions, so the number of fermions matters as well as
    the number of sites. Below these limits, even exact entropies leave an error of about ½ or more in the central
    charge.
    """
    sites, fermions = (8, 3) if model.is_ring else (16, 4)
    fewest = min((min(count, model.sites - count) for count in model.mobile_fillings), default=0)
    if model.sites >= sites and fewest >= fermions:
        return []
    cause = f"The {'ring' if model.is_ring else 'chain'} is too short to give a central charge."
    cure = f"Use {sites} sites or more, with at least {fermions} particles and {fermions} holes in each flavour"
    cure += " that can hop."
    return [Diagnostic("no_central_charge", cause, ("central_charge",), Remedy(cure, ("model.sites",), sites))]


def missing_charge_notes(model: Model, estimates: Mapping[str, Estimate]) -> list[Diagnostic]:
    """Return a note that gives the reason, if these estimates have Rényi entropies but no central charge."""
    if "central_charge" in estimates or "renyi_entropy_1" not in estimates:
        return []
    message = "The entropies do not grow as a uniform chain's do, so they give no central charge."
    return short_chain_notes(model) or [
        Diagnostic(
            "no_central_charge",
            message,
            ("central_charge",),
            remedy=raising("model.sites", otherwise="leave out any trap or disorder"),
        )
    ]


def central_charge(model: Model, entropies: Sequence[Estimate]) -> dict[str, Estimate]:
    """Fit the central charge c to the entropies, together with a long series of corrections.

    On a ring, a block of ℓ sites has S₂ = constant + (c/4) ln[(L/π) sin(πℓ/L)] + corrections. `entropy_terms` lists the
    corrections, whose coefficients have priors of their natural size. The fit uses the differences between successive
    blocks, since their statistical errors are nearly independent.

    Parameters
    ----------
    model
        The model whose ground state has these entropies.
    entropies
        Rényi's second entropy of the blocks of 1 to L/2 sites.

    Returns
    -------
    dict
        The estimate under the name `central_charge`. Its bound is the uncertainty that the unknown corrections leave.
        The dict is empty if the chain is too short, or if the series does not fit the entropies.
    """
    if short_chain_notes(model):
        return {}
    blocks = Blocks(model)
    steps = [larger - smaller for smaller, larger in itertools.pairwise(entropies)]
    posterior = constrained_fit(
        values=np.array([step.value for step in steps]),
        errors=np.hypot([step.error for step in steps], blocks.neglected()[:-1]),
        signal=np.diff(blocks.growth()),
        corrections=np.diff(blocks.corrections(), axis=1),
        amplitudes=_AMPLITUDES * model.flavors,
    )
    return {"central_charge": posterior.estimate(steps)} if posterior.p_value >= _LEAST_P_VALUE else {}
