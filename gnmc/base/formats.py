"""Formats a value with its error as text."""

import math
import re

_FORMAT = re.compile(
    r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>\d*)"
    r"(\.(?P<digits>\d+))?(?P<of_error>u?)(?P<kind>[eEfFgG%]?)(?P<style>[SPL]?)"
)
_PLUS_MINUS = {"": "+/-", "P": "±", "L": r" \pm "}


def short_text(value: float, error: float) -> str:
    """Return the value with its error in brackets, in units of the last digit, as in -5.9929(5).

    An error that starts with 1 or 2 keeps two digits. If the error is zero or not finite, only the value is shown.
    """
    if not 0 < error < math.inf:
        return f"{value:.12g}"
    decimals = -math.floor(math.log10(error / 2.95))
    return f"{value:.12f}(1)" if decimals > 12 else _shorthand(value, error, decimals, "")


def limit_text(limit: float) -> str:
    """Return an upper limit as in ≤ 1.24, rounded up to three digits."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 2) if 0 < limit < math.inf else 0
    return f"≤ {math.ceil(limit / unit) * unit if unit else limit:.3g}"


def formatted(value: float, error: float, spec: str) -> str:
    """Return the value and its error in the format `spec`, which follows the package uncertainties.

    `.4f` gives -5.9929+/-0.0005, and `.2u` gives two digits of the error. A final `S`, `P` or `L` selects the form with
    brackets, with ± or for LaTeX. As in pyerrors, a single digit such as `2` is short for `.2uS`. An invalid `spec`
    raises ValueError.
    """
    found = _FORMAT.fullmatch(re.sub(r"^([-+ ]?)([1-9])$", r"\1.\2uS", spec))
    if not found:
        raise ValueError(f"An estimate has no format '{spec}'. Try .4f, .2uS or >12, or format its .value.")
    short = short_text(value, error)
    sign, kind, style, digits = found["sign"], found["kind"], found["style"], found["digits"]
    if not (kind or style or digits or found["of_error"]) or not math.isfinite(value + error):
        text = short if short.startswith("-") else sign.strip("-") + short
    else:
        text = _with_digits(
            value, error, sign, None if digits is None else int(digits), bool(found["of_error"]), kind, style
        )
    return format(text, (found["align"] or ">") + found["width"].lstrip("0"))


def _with_digits(
    value: float, error: float, sign: str, digits: int | None, of_error: bool, kind: str, style: str
) -> str:
    """Format a value and its error according to the fields of a parsed specification, but without any padding.

    If `of_error` is true, `digits` counts the significant digits of the error. Otherwise it is the precision, as in
    Python's own formats. `kind` is a presentation type such as `f` or `e`, and `style` is `S`, `P`, `L` or empty.
    """
    exponent = _magnitude(max(abs(value), error))
    if kind in "gG" and not -4 <= exponent < 12:
        kind, digits = "e", digits if of_error or not digits else digits - 1
    scale, suffix = 1.0, ""
    if kind == "%":
        scale, suffix = 100.0, r" \%" if style == "L" else "%"
    elif kind in ("e", "E"):
        scale, suffix = 10.0**-exponent, rf" \times 10^{{{exponent}}}" if style == "L" else f"{kind}{exponent:+03}"
    value, error = scale * value, scale * error
    if digits is None:
        decimals = -_magnitude(error / 2.95) if error else 6
    elif of_error:
        decimals = digits - 1 - _magnitude(float(f"{error:.{max(digits - 1, 0)}e}"))
    else:
        decimals = digits - 1 - exponent if kind in "gG" else digits
    if style == "S":
        return _shorthand(value, error, decimals, sign) + suffix
    text = f"{value:{sign}z.{max(decimals, 0)}f}{_PLUS_MINUS[style]}{error:.{max(decimals, 0)}f}"
    return f"({text}){suffix}" if suffix else text


def _magnitude(number: float) -> int:
    return math.floor(math.log10(number)) if number else 0


def _shorthand(value: float, error: float, decimals: int, sign: str) -> str:
    """Return the form with brackets. An error of 1 or more keeps its decimal point, as in 12.3(1.5)."""
    if decimals <= 0:
        return f"{value:{sign}.0f}({error:.0f})"
    bracket = f"{error:.{decimals}f}" if round(error, decimals) >= 1 else round(error * 10**decimals)
    return f"{value:{sign}z.{decimals}f}({bracket})"
