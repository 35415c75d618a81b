"""What a result says about itself, in a form for scripts and for people."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from gnmc.base.text import stem

ENERGIES = ("energy_per_flavor", "uncorrected_energy_per_flavor", "energy", "energy_per_site")


@dataclass(frozen=True)
class Diagnostic:
    """As a *warning*, these quantities may be wrong by more than their errors. As a *note*, their errors were widened
    to cover what the run could not settle."""

    code: str
    message: str  # the cause and the cure
    quantities: tuple[str, ...] = ()  # by their names in the results

    def about(self, quantities: Iterable[str]) -> "Diagnostic":
        return replace(self, quantities=tuple(dict.fromkeys((*self.quantities, *quantities))))

    def __str__(self) -> str:
        names = ("the energy" if name in ENERGIES else stem(name) for name in self.quantities)
        return f"{self.message} This affects {', '.join(dict.fromkeys(names))}." if self.quantities else self.message


def merged(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """One for each message, with all its quantities."""
    by_message: dict[str, Diagnostic] = {}
    for diagnostic in diagnostics:
        by_message[diagnostic.message] = by_message.get(diagnostic.message, diagnostic).about(diagnostic.quantities)
    return list(by_message.values())
