"""Diagonalization at the edge of double precision."""

import numpy as np
import pytest

import gnmc
from tests.support import spec


@pytest.mark.parametrize(("flavors", "coupling"), [(256, 1), (400, 3)])
def test_hundreds_of_flavors_on_two_sites_are_one_large_spin(flavors, coupling):
    spin = np.arange(flavors + 1) - flavors / 2
    raising = np.sqrt((flavors / 2 - spin[:-1]) * (flavors / 2 + spin[1:]))
    levels, states = np.linalg.eigh(np.diag(-(coupling**2) * spin**2 / flavors) - np.diag(raising, -1))
    (exact,) = gnmc.diagonalize(spec(sites=2, flavors=flavors, coupling=coupling, observables=["condensate_squared"]))
    assert exact.energy.value == pytest.approx(levels[0], rel=1e-12)
    assert exact.observables["condensate_squared"].value == pytest.approx(states[:, 0] ** 2 @ (spin / flavors) ** 2)


@pytest.mark.parametrize(("mass", "largest_error"), [(1e-3, 1e-7), (1e-8, 1e-2), (1e-11, 2.1), (1e-13, 2.1)])
def test_the_error_covers_a_vacuum_that_rounding_cannot_tell_from_the_other(mass, largest_error):
    """The two vacua form a system of two levels. Their tunnelling, of about 1e-15, is negligible at these masses."""
    (pinned,), (exact,) = (
        gnmc.diagonalize(spec(sites=12, coupling=8, mass=one, observables=["condensate"])) for one in (1.001e-3, mass)
    )
    found = exact.observables["condensate"]
    assert abs(found.value - pinned.observables["condensate"].value) < found.error + 1e-7 < largest_error + 1e-7


def test_an_ordinary_observable_keeps_ten_digits():
    (exact,) = gnmc.diagonalize(spec(observables=["condensate_squared"]))
    assert exact.observables["condensate_squared"].error < 1e-10
