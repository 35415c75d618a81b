"""Numbers with errors, as people print them."""

import numpy as np
import pyerrors
import pytest
import uncertainties
from hypothesis import given
from hypothesis import strategies as st
from uncertainties import umath

from gnmc import Estimate
from gnmc.base.estimate import Source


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
    assert (float(ours), ours < 0, ours.error) == (float(peer), peer < 0, peer.dvalue)
    assert np.array([ours], float)[0] == ours.value
    assert f"{ours:>14}|{ours}" == "    -5.9929(5)|-5.9929(5)"


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b, m: a / b - 2 * a * b + 3 / a - (1 - b),
        lambda a, b, m: a**b + 2**a - abs(-b) ** 2,
        lambda a, b, m: m.log(a) * m.sqrt(b) + m.exp(-a) * m.sin(b) / m.cosh(a) + m.tan(b) * m.tanh(a) + m.log10(b),
        lambda a, b, m: m.hypot(a, b) + m.cos(a) * m.sinh(b) + m.log1p(a) + m.expm1(b),
    ],
)
def test_arithmetic_agrees_with_the_package_uncertainties(formula):
    parts = np.array([[0.03, 0.04], [0.02, -0.01]])
    ours = [Estimate.of_parts(value, {Source("noise"): part}) for value, part in zip((1.5, 0.7), parts, strict=True)]
    found, expected = formula(*ours, np), formula(*uncertainties.correlated_values((1.5, 0.7), parts @ parts.T), umath)
    assert (found.value, found.error) == pytest.approx((expected.n, expected.s))


def test_an_estimate_knows_itself_and_keeps_its_bound():
    one = Estimate(2, 0.3).widened(0.4, "decay")
    assert one - one == Estimate(0, 0)
    assert (one.scaled(2) - 2 * one).error == 0
    assert ((one + Estimate(1, 1.2)).error, (3 * one).bound) == pytest.approx((1.3, 1.2))
    assert (one + one).budget == pytest.approx({"noise": 0.6, "decay": 0.8})
    assert (np.array([1, 2]) * one)[1] == sum([one, one]) == np.float64(2) * one
