"""Gives advice on an unknown name, which may be a misspelling, or the name that other codes and papers use."""

import difflib
import re
from collections.abc import Iterable, Mapping

from gnmc.base.text import excerpt, stem
from gnmc.observables.lookup import OBSERVABLES
from gnmc.observables.series import SERIES
from gnmc.spec.schema import SHARED_KEYS

# How alike two words must be, by difflib's ratio, for one to be taken as a misspelling of the other.
_ALIKE, _VERY_ALIKE = 0.6, 0.8

_TEMPERATURE = "For an inverse temperature β, give temperature = 1/β under [model]."
_DRAWS = "For 100 draws of the disorder, give realization = { start = 0, stop = 99, step = 1 } under [model]."
_TRAP = "For a harmonic trap, give 'trap' under [model], which is its height at the ends of the chain."
_DISORDER = "For a random potential, give 'disorder' under [model], which is its full width."
_XXZ = 'An XXZ spin chain is name = "hubbard" with flavors = 1, hopping = Jxy/2 and v = Jz.'

# In these tables each pattern matches names in lower case, with underscores. The first that matches gives the hint.
_OTHER_KEYS = {
    r"inv\w*temp\w*|inv\w*_t|(model_|thermal_)beta|beta_?(t|temp\w*)": _TEMPERATURE,
    r"k_?b?_?t|temp": "Did you mean 'temperature'?",
    r"(t|hopping)_?(2|p|prime|nnn)|(nnn|next|second)\w*hopping": "Only neighbours hop, as in bond_hopping.",
    r"hubbard_u": "Did you mean 'u'?",
    r"n_f": "Did you mean 'flavors'?",
    r"n": "Did you mean 'particles', which counts those of each flavour, or 'sites'?",
    r"m": "Did you mean 'mass'?",
    r"density": "Give 'filling', which is the density divided by the number of flavours: half filling is 0.5.",
    r"bc": "Did you mean 'boundary'?",
    r"(bond|hopping)_(disorder|randomness)|random_(bond|hopping)s?": "For random bonds, list them in 'bond_hopping'.",
    r"(disorder|potential)_seeds?|realisation|draw|sample|instance": f"Did you mean 'realization'? {_DRAWS}",
    r"(n|num|number_of)?_?(disorder_)?(reali[sz]ations|draws)|n_?(dis|real)|disorder_(samples|reali\w+)": _DRAWS,
    r"(n|num|number_of)?_?samples": f"The length of a run is 'steps', under [walk]. {_DRAWS}",
    r"w|\w*disorder_\w+|\w+_disorder|random(ness|_potential|_field)|anderson": _DISORDER,
    r"omega|ω|\w*(harmonic|parabol|confine|curvature)\w*|trap(ping|_\w+)|\w+_trap": _TRAP,
    r"q|\w+_charges?|charge_(sites?|positions?)|(static_)?(quarks|sources)": (
        "For static charges in the Schwinger model, give 'charges' under [model], as in [[4, 1.0], [11, -1.0]]."
    ),
    r"j_?(xy|z|perp)?|anisotropy": _XXZ,
}
_OTHER_MODELS = {
    r"xxz?|xxx|heisenberg|spin(_chain)?": _XXZ,
    r"t_?v|spinless\w*": 'The t-V chain is name = "hubbard" with flavors = 1.',
    r"(massive_)?thirring": 'The Thirring model is name = "hubbard" with flavors = 1, with v as its coupling.',
    r"anderson": 'The Anderson model is name = "hubbard" with flavors = 1 and the key disorder.',
    r"su_?\(?(n|\d+)\)?(_hubbard)?": 'The SU(N) chain is name = "hubbard" with N flavors.',
    r"qed_?2?": "Did you mean 'schwinger'?",
    r"gn": "Did you mean 'gross-neveu'?",
}
_OTHER_METHODS = {
    r"ed|lanczos|(exact_)?diag\w*": "Did you mean 'exact'?",
    r"mps|tenpy|tensor_networks?": "Did you mean 'dmrg'?",
    r"sse|worms?|(directed_)?loops?|pimc": "The nearest is 'worldlines'.",
    r"gfmc|dmc": "The nearest is 'walkers'.",
    r"afqmc|dqmc|hmc|bss|auxiliary\w*": "The nearest is 'fields'.",
}
# These keys mean something else in other codes. A message that points to one of them says what it means here.
MEANINGS = {
    "beta": f"{_TEMPERATURE} The key beta of [walk] is only the time between the walkers' reconfigurations.",
    "walkers": "The key walkers, or K, of [walk] is the size of the population, and no coupling.",
    "chains": "The key chains of [walk] counts Markov chains. The lattice is always a single chain, and no ladder.",
    "seed": "The key seed belongs in the table [walk], and seeds only Monte Carlo. Disorder is drawn by 'realization'.",
    "replicas": f"The key replicas belongs in the table [walk], and repeats the run of one model. {_DRAWS}",
    "particles": "It counts the particles of each flavour, and not their total.",
    "filling": "It is each flavour's share of the sites, so half filling is 0.5.",
}

# This table maps the names that others use to the nearest of our observables or series.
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
    "dynamic_structure_factor": "density_correlator",
    "one_body_density_matrix": "green_function",
    "spectral_function": "particle_correlator",
    "electric_flux": "electric_field",
    **dict.fromkeys(("thermal_entropy", "thermodynamic_entropy", "entropy_per_particle"), "entropy"),
    **dict.fromkeys(("helmholtz_free_energy", "grand_potential"), "free_energy"),
    **dict.fromkeys(("pairing", "pairing_correlation", "pair_pair_correlation"), "pair_correlation"),
    **dict.fromkeys(("superconducting_correlation", "pair_green_function"), "pair_correlation"),
    **dict.fromkeys(("pair_structure_factor", "fflo"), "pair_momentum_distribution"),
    **dict.fromkeys(("transverse_spin_correlation", "flavor_flip_correlation"), "spin_flip_correlation"),
    **dict.fromkeys(("connected_density_correlation", "density_fluctuations"), "density_covariance"),
    **dict.fromkeys(("bow", "bond_order", "bond_order_wave", "dimerization"), "bond_susceptibility"),
    **dict.fromkeys(("bow_susceptibility", "dimer_susceptibility"), "bond_susceptibility"),
}
_IN_TIME = "It is given in imaginary time, and gnmc spectrum turns it into a spectrum."
_RESPONSE = "It is the response to an alternating hopping. For the bonds of an open chain, ask for bond_energy."
# Under these names, other codes give a quantity that differs from ours. The hint then says what ours is.
_DIFFERENCES = {
    "drude_weight": "It is (L/2) d²E₀/dφ², and conventions for the Drude weight differ from that by 2 or π.",
    "superfluid_stiffness": "It is (L/2) d²E₀/dφ², which is half of another common definition.",
    "heat_capacity": "It is given per site.",
    "entropy_per_particle": "It is given for the whole chain.",
    "spectral_function": f'{_IN_TIME} Add "hole_correlator" for the occupied states.',
    **dict.fromkeys(("dynamical_structure_factor", "dynamic_structure_factor"), _IN_TIME),
    **dict.fromkeys(("bow", "bond_order", "bond_order_wave", "dimerization"), _RESPONSE),
}
_UNMEASURED = {
    "spin_stiffness": 'gnmc does not measure it. Its "stiffness" twists all flavours alike, and is that of the charge.',
    "magnetization": 'gnmc does not measure it. Ask for "flavor_density", or for "density" in a spin chain.',
    "string_tension": "gnmc does not measure it. Scan model.charges, and take the slope of the energy.",
}


def _plain(written: str) -> str:
    """Return a name in lower case, with underscores in place of spaces and hyphens."""
    return "_".join(excerpt(written).lower().replace("-", " ").split())


def _closest(word: str, choices: Iterable[str], likeness: float) -> str | None:
    """Return the choice that the word may be a misspelling of. Symbols of a letter or two are never such a choice."""
    long_choices = [choice for choice in choices if len(choice) > 2]
    return next(iter(difflib.get_close_matches(excerpt(word).lower(), long_choices, 1, likeness)), None)


def _matching(written: str, hints: Mapping[str, str]) -> str | None:
    """Return the hint of the first pattern that matches the whole name, or None."""
    return next((hint for pattern, hint in hints.items() if re.fullmatch(pattern, _plain(written))), None)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the closest of the choices, or all of them if none is close."""
    choices = list(choices)
    close = _closest(word, choices, _ALIKE)
    return f"Did you mean '{close}'?" if close else f"Choose from: {', '.join(choices)}."


def model_hint(written: str, models: Iterable[str]) -> str:
    """Return advice on a name that is none of these models."""
    return _matching(written, _OTHER_MODELS) or suggestion(written, models)


def method_hint(written: str, methods: Iterable[str]) -> str:
    """Return advice on a name that is none of these methods."""
    return _matching(written, _OTHER_METHODS) or suggestion(written, methods)


def key_hint(written: str, table: str, homes: Mapping[str, str]) -> str:
    """Return advice on an unknown key, with the meaning of any suggested key that could be misunderstood.

    Parameters
    ----------
    written
        The unknown key.
    table
        The table in which it stands, or "" for none. A key of another table is suggested only if it is very alike.
    homes
        The table of each known key.
    """
    name = _plain(written)
    observable = _observable_named(name)
    is_likely_observable = table == "measure" or not _matching(name, _OTHER_KEYS)
    if observable and is_likely_observable:
        return f'To measure it, write observables = ["{observable}"] under [measure].'
    if hint := _matching(name, _OTHER_KEYS):
        return hint
    own_keys = [key for key, home in homes.items() if table in (home, "")]
    if not (close := _closest(name, homes, _VERY_ALIKE) or _closest(name, own_keys, _ALIKE)):
        return f"Choose from: {', '.join(own_keys)}."
    place = f" It belongs in the table [{homes[close]}]." if table not in (homes[close], "") else ""
    return f"Did you mean '{close}'?{place} {MEANINGS.get(close, '')}".rstrip()


def _in_our_words(name: str) -> str:
    """Translate another code's name for an observable or a series into ours. The result need not be a known name."""
    name = name.replace("flavour", "flavor")
    return name if name in OBSERVABLES or name in SERIES else _SYNONYMS.get(name) or name.replace("spin", "flavor")


def _observable_named(name: str) -> str | None:
    """Return the observable that gives the very quantity of this name, if there is one."""
    ours = "" if name in _DIFFERENCES else _in_our_words(name)
    if ours in OBSERVABLES:
        return ours
    return SERIES[ours].observable if ours in SERIES else None


def observable_hint(written: str) -> str:
    """Return advice on a name that is none of our observables."""
    given = stem(_plain(written))
    if given in _UNMEASURED:
        return _UNMEASURED[given]
    if given in _DIFFERENCES:
        return f'The nearest is "{_SYNONYMS[given]}". {_DIFFERENCES[given]}'
    name = _in_our_words(given)
    if name in ("gap", "energy_gap"):
        return 'Ask for "levels", which brings the gap with it, or for "charge_gap", "flavor_gap" or "chiral_gap".'
    if name in ("energy", "energy_per_site", "energy_per_flavor"):
        return "The energy is always measured. Leave it out."
    if name in OBSERVABLES:
        return f'gnmc calls it "{name}".'
    if name in SERIES:
        return f'Ask for "{SERIES[name].observable}", which brings {name} with it.'
    for table, keys in SHARED_KEYS.items():
        if name in keys:
            close = _closest(name, OBSERVABLES, _ALIKE)
            return f"It is a key of the table [{table}]." + (f" Did you mean '{close}'?" if close else "")
    return suggestion(name, OBSERVABLES)
