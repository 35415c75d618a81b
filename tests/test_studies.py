"""The quick forms of the studies, against what is known."""

from pathlib import Path

import pytest

from studies import schwinger
from tests.support import assert_agrees

pytestmark = pytest.mark.slow


def test_the_schwinger_model_reaches_its_continuum():
    limits = schwinger.main(schwinger.QUICK)
    assert_agrees(limits["condensate"], schwinger.EXACT["condensate"], 0.004)
    assert_agrees(limits["boson"], schwinger.EXACT["boson"], 0.08)
    assert Path("runs/schwinger/schwinger.png").stat().st_size > 10_000
