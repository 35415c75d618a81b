"""Are DMRG's errors true? Solves random small models at low bond dimensions, and compares with `gnmc exact`.

Run it again with the same seed to resume it.
"""

import argparse
import secrets
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gnmc
from gnmc.base.resources import usable_cores
from gnmc.base.text import grouped, stem
from studies.common import RUNS, report
from studies.dmrg_models import draw_dmrg_keys

_TRUNCATED = 1e-10  # the variance of H, below which a state is exact for our purpose
_NO_MISS = 1e-9  # as where a symmetry fixes a value
_WRONG = 3.0  # errors


class Miss(NamedTuple):
    model: int
    name: str
    errors: float  # by which the value is missed
    share: float  # of its series, so that a long series counts as one quantity
    is_warned: bool
    is_truncated: bool


def misses_of(seed: int, folder: Path, index: int) -> list[Miss]:
    """Return how each value of one model compares."""
    spec = gnmc.load_spec({}, draw_dmrg_keys(seed, index) | {"method": "dmrg"})
    (result,) = gnmc.run(spec, folder / str(index), cores=1)
    is_truncated = (result.diagnostics["energy_variance"] or 0) > _TRUNCATED
    (exact,) = gnmc.diagonalize(spec, cores=1)
    # Observables depend on which state of a degenerate level is taken.
    found = {"energy": result.energy} | (result.estimates if exact.degeneracy == 1 else {})
    known = {"energy": exact.energy} | exact.estimates
    warned = {stem(name) for one in result.warning_details for name in one.quantities}
    differences = {
        name: (abs(one.value - truth.value), np.hypot(one.error, truth.error))
        for name, one in found.items()
        if one and (truth := known.get(name)) and abs(one.value - truth.value) > _NO_MISS
    }
    return [
        Miss(index, name, differences[name][0] / differences[name][1], 1 / len(names), series in warned, is_truncated)
        for series, names in grouped(differences, stem).items()
        for name in names
    ]


def summary(title: str, misses: list[Miss]) -> dict[str, object]:
    errors, shares = np.array([(one.errors, one.share) for one in sorted(misses, key=lambda one: one.errors)]).T
    median = errors[np.searchsorted(np.cumsum(shares), shares.sum() / 2)]
    return {
        "quantities": title,
        "models": len({one.model for one in misses}),
        "with a warning": len({one.model for one in misses if one.is_warned}),
        "covered": f"{np.average(errors <= 1, weights=shares):.1%}",
        "median error/miss": f"{1 / median:.1f}",
        "largest unwarned miss/error": f"{max(one.errors for one in misses if not one.is_warned):.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--models", type=int, default=200, help="how many must have been truncated")
    options = parser.parse_args()
    print(f"The seed is {options.seed}.", flush=True)
    folder, misses, drawn = RUNS / "validate" / f"dmrg-{options.seed}", list[Miss](), 0
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        while missing := options.models - len({one.model for one in misses if one.is_truncated}):
            for found in pool.map(partial(misses_of, options.seed, folder), range(drawn, drawn + missing)):
                misses += found
            drawn += missing
    truncated = (one for one in misses if one.is_truncated)
    kinds = grouped(truncated, lambda one: "energy" if one.name == "energy" else "observables")
    title = f"Seed {options.seed}: DMRG against diagonalization, on those of {drawn} models that it truncates"
    report(folder.with_name(f"{folder.name}.md"), title, [summary(*kind) for kind in kinds.items()])
    wrong = [one for one in misses if one.errors > _WRONG and not one.is_warned]
    for index, own in grouped(wrong, lambda one: str(one.model)).items():
        worst = max(own, key=lambda one: one.errors)
        print(f"Model {index} misses {worst.name} by {worst.errors:.1f} errors, without a warning.")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
