"""Writes input for two programs that continue a correlator to real frequencies by the maximum-entropy method.

They are the Maxent of ALPS and that of CQMP. In the ground state both fit G(τ) = −∫ A(ω) exp(−ωτ) dω. So for a
correlator C they are given G = −C, and A is the spectral function S(ω). At a temperature 1/β they use the bosonic
kernel ω [exp(−ωτ) + exp(−ω(β − τ))] / (2 [1 − exp(−βω)]), which is positive.
"""

import json

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model

_FEWEST_TIMES = 4  # the programs accept no fewer
_FREQUENCIES = 500
_ENTROPY_WEIGHTS = {"N_ALPHA": 60, "ALPHA_MIN": 0.01, "ALPHA_MAX": 20.0}  # CQMP's defaults, which ALPS 3.0 lacks
# Eigenvalues of the covariance below this fraction of the largest come from the rounding in its file, and are dropped.
_SMALLEST_EIGENVALUE = 1e-11
_BANDWIDTH = 4  # in units of the hopping


def maxent_files(stem: str, model: Model, times: Floats, values: Floats, covariance: Floats) -> dict[str, str]:
    """Return the texts of both programs' data and parameter files for one wave, by name.

    Parameters
    ----------
    stem
        The beginning of the files' names. The covariance must be in the file `stem`.cov.
    model
        The model, which gives the temperature and the range of frequencies.
    times, values, covariance
        The imaginary times τ, the correlator C(τ) at those times, and the covariance matrix of its values.

    Returns
    -------
    dict
        The texts by the names of their files. There are none if there is nothing to fit, because the correlator has too
        few times, no noise, or no positive weight.
    """
    errors, norm = np.sqrt(covariance.diagonal()), _norm(model, times, values)
    if len(times) < _FEWEST_TIMES or not (errors > 0).all() or not norm > 0:
        return {}
    sign = 1 if model.temperature else -1
    cells = [f"{sign * value:.12e} {error:.12e}" for value, error in zip(values, errors, strict=True)]
    shared = {
        "DATASPACE": "time",
        "BETA": 1 / model.temperature if model.temperature else 1.0,  # the ground state's kernel does not use it
        "NDAT": len(times),
        "NORM": norm,
        "COVARIANCE_MATRIX": f"{stem}.cov",
        "CM_EIGENVALUE_CUTOFF": _SMALLEST_EIGENVALUE * np.linalg.eigvalsh(covariance)[-1],
        **_ENTROPY_WEIGHTS,
        "DEFAULT_MODEL": "flat",
        "FREQUENCY_GRID": "linear",
        "NFREQ": _FREQUENCIES,
        "OMEGA_MIN": 0.0,
        "OMEGA_MAX": 2 * (_BANDWIDTH * model.mean_hopping + model.largest_force),
    }
    alps = {"DATA": f"{stem}.alps", "BASENAME": stem, "KERNEL": "bosonic" if model.temperature else "Boris"} | shared
    alps |= {f"TAU_{index}": time for index, time in enumerate(times)}
    cqmp = {"DATA": f"{stem}.cqmp", "KERNEL": "bosonic" if model.temperature else "tzero"} | shared
    cqmp["BACKCONTINUE"] = "false"  # it would compare its fit with data that the covariance has rotated
    return {
        f"{stem}.alps": "".join(f"{index} {cell}\n" for index, cell in enumerate(cells)),
        f"{stem}.alps.json": json.dumps(alps, indent=2) + "\n",
        f"{stem}.cqmp": "".join(f"{time:.12g} {cell}\n" for time, cell in zip(times, cells, strict=True)),
        f"{stem}.cqmp.ini": "".join(f"{key}={value}\n" for key, value in cqmp.items()),
    }


def _norm(model: Model, times: Floats, values: Floats) -> float:
    """Estimate ∫ A(ω) dω, which scales the default model: C(0) in the ground state, and else ∫ C(τ) dτ from 0 to β."""
    if not model.temperature:
        return float(values[0])
    beta = 1 / model.temperature
    folded = np.minimum(times, beta - times)  # C(β − τ) = C(τ)
    order = np.argsort(folded)
    return beta * float(np.interp(np.linspace(0, beta / 2, 1000), folded[order], values[order]).mean())
