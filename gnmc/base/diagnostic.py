"""This module defines the warnings and notes of a result, in a form for both scripts and people."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from gnmc.base.text import stem

UNCORRECTED = "uncorrected_energy_per_flavor"
ENERGIES = ("energy_per_flavor", UNCORRECTED, "energy", "energy_per_site")
STEPS = "walk.steps"


@dataclass(frozen=True)
class Remedy:
    """A remedy is what a user can do about a diagnostic. Code decides by the fields, and people read `text`.

    Attributes
    ----------
    text : str
        The advice in words.
    increase : tuple of str
        The keys of the spec whose values should be raised.
    at_least : float or None
        The value that the first of those keys needs, if it is known.
    method : str or None
        Another method that is free of the problem.
    """

    text: str = ""
    increase: tuple[str, ...] = ()
    at_least: float | None = None
    method: str | None = None

    @property
    def needs_steps(self) -> bool:
        """Whether the diagnostic may go away if the run goes on."""
        return STEPS in self.increase

    def or_by(self, method: str) -> "Remedy":
        """Return a copy that also recommends this method."""
        return replace(self, text=f'{self.text} method = "{method}" solves this.'.lstrip(), method=method)


SHORTER_TIME_STEP = Remedy("Give a walk.time_step of a third of the present one, or less.")
NO_REMEDY = Remedy()


def raising(*keys: str, at_least: float | None = None, otherwise: str = "") -> Remedy:
    """Return the remedy of raising these keys. `otherwise` is an alternative, in words that follow an "or"."""
    listed = " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
    goal = "" if at_least is None else f" to {at_least:.12g} or more"
    return Remedy(f"Raise {listed}{goal}{f', or {otherwise}' if otherwise else ''}.", keys, at_least)


def narrowing(*keys: str) -> Remedy:
    """Return the remedy for a note about a sound result, whose error would shrink if these keys were raised."""
    return Remedy(f"More {' and '.join(keys)} may narrow it.", keys)


@dataclass(frozen=True)
class Diagnostic:
    """A diagnostic is a warning or a note about some quantities of a result.

    As a warning, it says that they may be wrong by more than their errors. As a note, it explains a result that is
    sound: why its error is large, where it comes from, or why it is only a limit.

    Attributes
    ----------
    code : str
        A short name for the kind of diagnostic. docs/warnings.md lists them all.
    cause : str
        What was found, in words.
    quantities : tuple of str
        The quantities that it affects, by their names in the result.
    remedy : Remedy
        What a user can do about it.
    is_inherent : bool
        Whether it comes from slow or competing states in Monte Carlo, so that a deterministic method avoids it.
    """

    code: str
    cause: str
    quantities: tuple[str, ...] = ()
    remedy: Remedy = NO_REMEDY
    is_inherent: bool = False

    @property
    def message(self) -> str:
        """The cause and the remedy, in words."""
        return f"{self.cause} {self.remedy.text}".rstrip()

    @property
    def leaves_unresolved(self) -> bool:
        """Whether this warning, if it remains after a run's full effort, leaves its quantities without a value."""
        return self.is_inherent or bool(set(self.remedy.increase) - {"walk.warmup"})

    def about(self, quantities: Iterable[str]) -> "Diagnostic":
        """Return a copy with these quantities added."""
        return replace(self, quantities=tuple(dict.fromkeys((*self.quantities, *quantities))))

    def passed_on(self, origin: str, quantities: Iterable[str]) -> "Diagnostic":
        """Return a copy for these quantities of a derived result. `origin` names the source, as in "At L = 10"."""
        return replace(self, cause=f"{origin}: {self.cause}", quantities=tuple(quantities))

    def __str__(self) -> str:
        return f"{self.message} This affects {listed_quantities(self.quantities)}." if self.quantities else self.message


def listed_quantities(names: Collection[str]) -> str:
    """Return the names for people to read, with each list of values and the energy named once."""
    energy = "the energy" if set(names) & set(ENERGIES) - {UNCORRECTED} else "the uncorrected energy"
    return ", ".join(dict.fromkeys(energy if name in ENERGIES else stem(name) for name in names))


def merged(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Join the diagnostics that differ only in their quantities."""
    joined: dict[Diagnostic, Diagnostic] = {}
    for diagnostic in diagnostics:
        bare = replace(diagnostic, quantities=())
        joined[bare] = joined.get(bare, bare).about(diagnostic.quantities)
    return list(joined.values())
