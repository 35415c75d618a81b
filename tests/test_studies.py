"""The quick forms of the studies, against what is known."""

from pathlib import Path

import pytest

from studies import continuum, schwinger, sun
from tests.support import assert_agrees

pytestmark = pytest.mark.slow


def is_drawn(name):
    return Path("runs", name, f"{name}.png").stat().st_size > 10_000


def test_both_methods_find_the_same_masses_and_the_ratios_of_the_s_matrix():
    results, limits = continuum.main(continuum.QUICK)
    walked, lines = (continuum.mass(one) for one in results if one.model.coupling == 1.2)
    assert_agrees(lines - walked, 0, 0.005)
    for name in continuum.RATIOS:
        assert_agrees(limits[name][4], continuum.exact_ratio(name, 4), 0.06)
    assert is_drawn("continuum")


def test_the_schwinger_model_reaches_its_continuum():
    limits = schwinger.main(schwinger.QUICK)
    assert_agrees(limits["condensate"], schwinger.EXACT["condensate"], 0.004)
    assert_agrees(limits["boson"], schwinger.EXACT["boson"], 0.08)
    assert is_drawn("schwinger")


def test_the_su2_chain_reaches_the_limit_of_lieb_and_wu():
    found, exact = sun.main(sun.QUICK)[0].infinite_size, sun.lieb_wu(4)
    for name, most in {"energy_per_site": 1e-3, "double_occupancy": 2e-3, "charge_gap": 0.1}.items():
        assert_agrees(found[name], exact[name], most)
    assert is_drawn("sun")
