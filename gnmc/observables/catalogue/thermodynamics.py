"""The filling, the responses and the thermodynamic potentials that exist at a temperature."""

from collections.abc import Callable, Iterator

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import FromMoments, Need, Observable, Requirement, Values
from gnmc.physics.model import Model


def _response(name: str, power: int) -> Callable[[Model, Floats], Values]:
    """Return the formula (⟨X²⟩ − ⟨X⟩²)/(T^power L), which takes the means of X and X²."""
    return lambda model, moments: {
        name: (moments[..., 1] - moments[..., 0] ** 2) / (model.temperature**power * model.sites)
    }


def _at_a_temperature(model: Model) -> Iterator[Requirement]:
    yield Requirement("observables", model.temperature > 0, "needs a temperature. Give model.temperature")


def _with_free_numbers(model: Model) -> Iterator[Requirement]:
    complaint = "needs a free number of particles. Give model.chemical_potential"
    yield Requirement("observables", model.is_grand_canonical, complaint)


OBSERVABLES = (
    FromMoments(
        name="specific_heat",
        is_positive=True,
        requirements=_at_a_temperature,
        counts=lambda _: {"heats": 2},
        columns=lambda columns: columns.span("heats"),
        formula=_response("specific_heat", 2),
    ),
    FromMoments(
        name="filling",
        is_positive=True,
        requirements=_with_free_numbers,
        columns=lambda columns: columns.span("numbers"),
        formula=lambda model, numbers: {"filling": numbers[..., 0] / (model.sites * model.flavors)},
    ),
    FromMoments(
        name="compressibility",
        is_positive=True,
        requirements=_with_free_numbers,
        columns=lambda columns: columns.span("numbers"),
        formula=_response("compressibility", 1),
    ),
    # Both belong to the whole chain: F = −T ln Tr exp(−(H − μN)/T), and S = (⟨H − μN⟩ − F)/T.
    Observable(name="free_energy", need=Need.FREE_ENERGY, requirements=_at_a_temperature),
    Observable(name="entropy", need=Need.FREE_ENERGY, requirements=_at_a_temperature),
)
