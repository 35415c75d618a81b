"""Numbers with errors, as people print them."""

import numpy as np
import pyerrors
import pytest
import uncertainties
from hypothesis import given
from hypothesis import strategies as st

from gnmc import Estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-5.99293, 5e-4, "-5.9929(5)"),
        (-5.99293, 1.2e-4, "-5.99293(12)"),
        (1.23456, 0.0996, "1.23(10)"),
        (12.34, 1.5, "12.3(1.5)"),
        (1234.5, 56, "1234(56)"),
        (0.25, 0, "0.25"),
        (-1e-6, 5e-4, "0.0000(5)"),
    ],
)
def test_formatting(value, error, text):
    assert str(Estimate(value, error)) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-10, 0.9))
def test_formatting_keeps_value_and_error(value, error):
    digits, bracket = str(Estimate(value, error)).rstrip(")").split("(")
    assert abs(float(digits) - value) <= 0.2 * error
    assert int(bracket) * 10.0 ** -len(digits.split(".")[1]) == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("form", [".4f", "+.2f", ".2e", ".2u", ".1uS", ".2uS", ".3fP", ".2ue", ".2uL", ".1%"])
@pytest.mark.parametrize(("value", "error"), [(-5.99293, 4.6e-4), (123.456, 0.78), (0.031, 0.0012)])
def test_estimates_format_as_those_of_uncertainties(form, value, error):
    assert format(Estimate(value, error), form) == format(uncertainties.ufloat(value, error), form)


def test_estimates_convert_as_those_of_pyerrors():
    peer = pyerrors.cov_Obs(-5.99293, 4.6e-4**2, "run")
    peer.gamma_method()
    ours = Estimate(peer.value, peer.dvalue)
    assert [format(ours, form) for form in ("1", "3", "+2")] == [format(peer, form) for form in ("1", "3", "+2")]
    assert (float(ours), ours < 0, ours.dvalue) == (float(peer), peer < 0, peer.dvalue)
    assert np.array([ours], float)[0] == ours.nominal_value
    assert f"{ours:>14}|{ours}" == "    -5.9929(5)|-5.9929(5)"
