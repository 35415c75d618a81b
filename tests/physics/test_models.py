"""Models, and their limits."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import gnmc
from gnmc.physics.models import MODELS
from gnmc.spec import keys as spec_keys
from gnmc.spec import schema
from tests.support import assert_agrees, point, spec, walk


def test_the_manual_adds_a_model(monkeypatch):
    names = vars(schema).copy()
    page = Path(gnmc.__file__).parents[1].joinpath("docs", "new-model.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    monkeypatch.setitem(MODELS, "dipolar", names["Dipolar"])
    monkeypatch.setitem(schema.MODEL_TABLES, "dipolar", names["DipolarTable"])
    monkeypatch.setitem(spec_keys._HOME, "w", "model")
    (exact,) = gnmc.diagonalize(spec(name="hubbard", flavors=1, v=2, tail=[2 / d**3 for d in (2, 3, 4)]))
    assert_agrees(walk(name="dipolar", flavors=1, w=2, steps=1000).energy, exact.energy, 1e-3)


@pytest.mark.parametrize(("coupling", "mass"), [(0.5, 0), (2, 0), (1.5, 0.2), (1.5, -0.2)])
def test_large_nf_minimises_the_mean_field_energy(coupling, mass):
    cosines = np.cos(2 * np.pi * np.arange(-2, 3) / 10)
    best = minimize_scalar(
        lambda m: 10 * (m - abs(mass)) ** 2 / (2 * coupling**2) - np.hypot(cosines, m).sum(),
        bounds=(0, 5),
        options={"xatol": 1e-9},
    )
    limit = point(coupling=coupling, mass=mass).model.large_nf()
    assert (limit.energy_per_flavor, limit.fermion_mass) == pytest.approx((best.fun, best.x), abs=1e-6)
    assert limit.condensate == pytest.approx((best.x - abs(mass)) / coupling**2 * (-1 if mass > 0 else 1), abs=1e-6)


def test_large_nf_mass_has_the_continuum_limit():
    assert point(sites=2048, coupling=0.8).model.large_nf().fermion_mass == pytest.approx(
        4 * np.exp(-np.pi / 0.64), rel=2e-3
    )
