"""This module holds what the limits L → ∞ and Nf → ∞ share: fitting a scan, and passing on its runs' warnings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gnmc.analysis.independent import independent
from gnmc.analysis.panel import Curve, Panel
from gnmc.analysis.result import Result
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic, Remedy, merged
from gnmc.base.estimate import Estimate
from gnmc.base.text import grouped, stem
from gnmc.observables.series import SERIES
from gnmc.physics.model import Model
from gnmc.stats.forms import Form
from gnmc.stats.limits import SizeFit, limit_in_size


class Intensive(NamedTuple):
    """This is a quantity of one result, divided by the power of L or Nf that makes its limit finite."""

    source: str  # the name that the result and its warnings have for it
    estimate: Estimate


@dataclass(frozen=True)
class ScanLimit(ABC):
    """This holds the limits of a family of models, as their number of sites or of flavours goes to infinity.

    Attributes
    ----------
    results : list of Result
        The results of the scan, in rising order of the scanned key.
    limits : dict of str to Estimate
        The limit of each quantity that has one, by name.
    fits : dict of str to SizeFit
        The fit behind each limit. A quantity that symmetry fixes has none.
    model : Model
        The largest model of the scan.
    scanned : list of int
        The values of the scanned key, in rising order.
    title : str
        A label with the parameters that the models share.
    warning_details : list of Diagnostic
        The reasons why a limit is missing or doubtful, including the runs' own warnings.
    warnings : list of str
        The text of each warning.
    """

    # These are the fields of every object that `gnmc extrapolate --json` prints. A flat row has only one column
    # `flavors`, and the later field fills it. So the list `flavors` stands before `model`, whose own number the row
    # must keep.
    FIELDS: ClassVar[str] = (
        "flavors model guide walkers order polynomial chi_squared degrees_of_freedom infinite_walkers "
        "energy_per_flavor warnings energy energy_per_site warning_details infinite_size sizes forms "
        "infinite_flavors flavor_coefficients"
    )
    key: ClassVar[str]  # the model's key that is scanned
    symbol: ClassVar[str]
    latex: ClassVar[str]
    plural: ClassVar[str]  # what messages call the key's values
    cure_for_misfit: ClassVar[Remedy]

    results: list[Result] = field(repr=False)
    limits: dict[str, Estimate] = field(default_factory=dict)
    warning_details: list[Diagnostic] = field(default_factory=list)
    fits: dict[str, SizeFit] = field(default_factory=dict, repr=False)

    model = property(lambda self: self.results[-1].model)
    scanned = property(lambda self: sorted({getattr(result.model, self.key) for result in self.results}))
    warnings = property(lambda self: list(map(str, self.warning_details)))
    title = property(lambda self: self.family_of(self.model))

    @staticmethod
    @abstractmethod
    def family_of(model: Model) -> str:
        """Return a label that the models of one scan share, and no others."""

    @staticmethod
    @abstractmethod
    def intensive(result: Result) -> dict[str, Intensive]:
        """Return the quantities of a result that have a limit, by the names of their limits."""

    @abstractmethod
    def fit_label(self, name: str) -> str:
        """Return the legend of a quantity's fitted curve."""

    @classmethod
    def scans_in(cls, results: Sequence[Result]) -> list[Self]:
        """Return an object for each family that has two values of the key or more. Its limits are still to be taken."""
        measured = sorted((one for one in results if one.energy), key=lambda one: getattr(one.model, cls.key))
        families = [cls(group) for group in grouped(measured, lambda one: cls.family_of(one.model)).values()]
        return [family for family in families if len(family.scanned) > 1]

    def includes(self, model: Model) -> bool:
        """Return whether this model belongs to the family."""
        return bool(self.family_of(model) == self.title)

    @cached_property
    def _quantities(self) -> list[dict[str, Intensive]]:
        return [self.intensive(result) for result in self.results]

    @cached_property
    def _sources(self) -> dict[str, str]:
        return {name: one.source for found in self._quantities for name, one in found.items()}

    def data(self, name: str) -> tuple[Floats, list[Estimate]]:
        """Return the points to which a quantity's limit is fitted.

        Parameters
        ----------
        name : str
            The name of the quantity, as in `limits`.

        Returns
        -------
        places : ndarray
            The values of the scanned key at which the quantity is known.
        estimates : list of Estimate
            The quantity there. Of results that share random numbers, only the longest is used.
        """
        having = [
            (one, found[name]) for one, found in zip(self.results, self._quantities, strict=True) if name in found
        ]
        kept = {id(result) for result in independent([result for result, _ in having])}
        having = [(result, quantity) for result, quantity in having if id(result) in kept]
        places = [getattr(result.model, self.key) for result, _ in having]
        return np.array(places, float), [quantity.estimate for _, quantity in having]

    def take_limits(self, forms_by_name: dict[str, Sequence[Form]]) -> None:
        """Fit these quantities with these forms, and fill `limits`, `fits` and `warning_details`."""
        warnings = []
        for name, forms in forms_by_name.items():
            places, data = self.data(name)
            fewest = max(form.fewest_sizes for form in forms)
            is_fixed_by_symmetry = not any(one.error for one in data) and len(set(data)) == 1
            if is_fixed_by_symmetry:
                self.limits[name] = data[0]
            elif len(set(places)) < fewest:
                message = f"No limit is given, since its form needs {fewest} {self.plural}."
                warnings.append(Diagnostic("few_sizes", message, (name,), Remedy(f"Add some to model.{self.key}.")))
            elif (fit := limit_in_size(places, data, forms)).fits_data:
                self.limits[name], self.fits[name] = fit.estimate, fit
            else:
                message = f"No limit is given, since no form fits the {self.plural}."
                warnings.append(Diagnostic("fit", message, (name,), self.cure_for_misfit))
        self.warning_details.extend(merged([*warnings, *self._warnings_of_runs()]))

    def _warnings_of_runs(self) -> list[Diagnostic]:
        """Return the runs' warnings that touch a limit, with the names that the limits have."""
        sources = self._sources
        warnings = []
        for result in self.results:
            origin = f"At {self.symbol} = {getattr(result.model, self.key)}"
            for warning in result.warning_details:
                warned = set(warning.quantities)
                if touched := [name for name in self.limits if {sources[name], stem(sources[name])} & warned]:
                    warnings.append(warning.passed_on(origin, touched))
        return warnings

    def known_limits(self) -> dict[str, float]:
        """Return the limits that theory gives, by name."""
        return {}

    def panels(self) -> list[Panel]:
        """Return a picture of each fitted scalar against the inverse of the key."""
        panels, grid, known = [], np.linspace(1e-9, 1 / self.scanned[0], 100), self.known_limits()
        for name, fit in self.fits.items():
            if stem(self._sources[name]) in SERIES:
                continue
            (places, data), limit = self.data(name), self.limits[name]
            if not any(one.value for one in data):  # symmetry makes it vanish, though a solver may give it an error
                continue
            curves = [Curve(1 / places, data), Curve(grid, fit.curve(1 / grid), self.fit_label(name), True)]
            if name in known:
                curves.append(Curve([0], [known[name]], f"large ${self.latex}$: {known[name]:.5f}"))
            band = limit, rf"${self.latex}\to\infty$: {limit}"
            panels.append(Panel(f"$1/{self.latex}$", name.replace("_", " "), curves, band, title=self.title))
        return panels
