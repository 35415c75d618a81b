"""The three ways in which every result gives its energy."""

from typing import Any

from gnmc.base.estimate import Estimate


class Totals:
    """For a class with `model` and `energy_per_flavor`."""

    @property
    def energy(self: Any) -> Estimate | None:
        return self.energy_per_flavor and self.energy_per_flavor.scaled(self.model.flavors)

    @property
    def energy_per_site(self: Any) -> Estimate | None:
        return self.energy_per_flavor and self.energy_per_flavor.scaled(self.model.flavors / self.model.sites)
