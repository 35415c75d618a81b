"""The names that other codes and papers have for our observables."""

from typing import get_args

from gnmc.base.text import stem
from gnmc.physics.observables import Observable
from gnmc.physics.series import SERIES
from gnmc.spec.keys import suggestion

_SYNONYMS = {
    "chiral_condensate": "condensate",
    "binder_cumulant": "binder",
    "mott_gap": "charge_gap",
    "mass_gap": "fermion_mass",
    "drude_weight": "stiffness",
    "superfluid_stiffness": "stiffness",
    "charge_stiffness": "stiffness",
    "doublon_density": "double_occupancy",
    "density_profile": "density",
    "charge_correlation": "density_correlation",
    "charge_structure_factor": "structure_factor",
    "heat_capacity": "specific_heat",
    "von_neumann_entropy": "entanglement_entropy",
    "central_charge": "renyi_entropy",
    "dynamical_structure_factor": "density_correlator",
    "one_body_density_matrix": "green_function",
}


def observable_hint(written: str) -> str:
    name = stem("_".join(written.lower().replace("-", " ").split()))
    name = _SYNONYMS.get(name) or name.replace("spin", "flavor").replace("flavour", "flavor")
    if name.startswith("energy"):
        return "The energy is always measured. Leave it out."
    if name == "gap":
        return 'It comes from gnmc exact --levels 2. Or ask for "charge_gap", "flavor_gap" or "chiral_gap".'
    if name in get_args(Observable):
        return f'gnmc calls it "{name}".'
    if name in SERIES:
        return f'Ask for "{SERIES[name].observable}", which brings {name} with it.'
    return suggestion(name, get_args(Observable))
