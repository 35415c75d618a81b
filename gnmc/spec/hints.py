"""The names that other codes and papers have for our observables."""

from gnmc.base.text import stem
from gnmc.observables.lookup import OBSERVABLES
from gnmc.observables.series import SERIES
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
# Under these names, other codes give a quantity that differs from ours. The hint then says what ours is.
_DIFFERENCES = {
    "drude_weight": "It is (L/2) d²E₀/dφ², and conventions for the Drude weight differ from that by 2 or π.",
    "superfluid_stiffness": "It is (L/2) d²E₀/dφ², which is half of another common definition.",
    "heat_capacity": "It is given per site.",
    "dynamical_structure_factor": "It is given in imaginary time, and not by frequency.",
}
_UNMEASURED = {
    "spin_stiffness": 'gnmc does not measure it. Its "stiffness" twists all flavours alike, and is that of the charge.',
    "entropy": 'gnmc gives no thermal entropy. For entanglement, ask for "renyi_entropy" or "entanglement_entropy".',
    "pair_correlation": 'gnmc does not measure pairing. For densities, ask for "density_correlation".',
}


def observable_hint(written: str) -> str:
    """Return advice on a name that is none of our observables."""
    given = stem("_".join(written.lower().replace("-", " ").split()))
    if given in _UNMEASURED:
        return _UNMEASURED[given]
    if given in _DIFFERENCES:
        return f'The nearest is "{_SYNONYMS[given]}". {_DIFFERENCES[given]}'
    name = _SYNONYMS.get(given) or given.replace("spin", "flavor").replace("flavour", "flavor")
    if name in ("gap", "energy_gap"):
        return 'Ask for "levels", which brings the gap with it, or for "charge_gap", "flavor_gap" or "chiral_gap".'
    if name in ("energy", "energy_per_site", "energy_per_flavor"):
        return "The energy is always measured. Leave it out."
    if name in OBSERVABLES:
        return f'gnmc calls it "{name}".'
    if name in SERIES:
        return f'Ask for "{SERIES[name].observable}", which brings {name} with it.'
    return suggestion(name, OBSERVABLES)
