"""How often the errors of limits L → ∞ cover the truth, on exact series with added noise."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc import Estimate
from gnmc.analysis.sizes import usual_forms
from gnmc.stats.limits import limit_in_size
from studies.common import RUNS, report
from studies.size_series import Chain, fresh_chains, tuning_chains

NOISES = (1e-10, 1e-7, 1e-5, 1e-4, 1e-3)
KNOWN_TO = 1e-7  # the accuracy of the exact limits


@dataclass(frozen=True)
class Trial:
    """One extrapolation. Its miss is in units of its error, and is NaN where it gave no value."""

    kind: str
    sizes: int
    miss: float


def trials(chains: Iterable[Chain]) -> Iterator[Trial]:
    """Extrapolate each quantity of each chain from each of its scans, with a noise that is drawn from `NOISES`."""
    random = np.random.default_rng(1)
    for chain in chains:
        scans = sorted({scan[:count] for scan in chain.scans for count in range(2, len(scan) + 1)})
        values, limits = {sites: chain.values(sites) for sites in set().union(*scans)}, chain.limits()
        for scan in scans:
            for name in values[scan[0]]:
                noise, forms, miss = random.choice(NOISES), usual_forms(chain.model(scan[-1]), name), np.nan
                data = [Estimate(random.normal(values[sites][name], noise), noise) for sites in scan]
                if len(scan) >= max(form.fewest_sizes for form in forms):
                    fit = limit_in_size(np.array(scan, float), data, forms)
                    miss = abs(fit.estimate.sigmas_from(Estimate(limits[name], KNOWN_TO))) if fit.fits_data else np.nan
                yield Trial(chain.kind, len(scan), miss)


def row(label: str, some: Sequence[Trial]) -> dict[str, object]:
    """Return the coverage of these trials as a row of the table."""
    misses = np.array([trial.miss for trial in some if np.isfinite(trial.miss)])
    cells: dict[str, object] = {"series": label, "limits": len(misses), "no value": len(some) - len(misses)}
    cells |= {f"within {count}": f"{np.mean(misses < count):.1%}" for count in (1, 2, 3)}
    return cells | {"median miss": f"{np.median(misses):.2f}", "largest": f"{misses.max():.1f}"}


def main() -> None:
    """Print the table of docs/extrapolation.md."""
    fresh = list(trials(fresh_chains()))
    rows = [row("used to choose the priors", list(trials(tuning_chains()))), row("all others", fresh)]
    rows += [row(kind, [one for one in fresh if one.kind == kind]) for kind in sorted({one.kind for one in fresh})]
    rows += [row(f"{count} sizes", [one for one in fresh if one.sizes == count]) for count in range(2, 7)]
    report(RUNS / "size-limits.md", "Misses in units of the error", rows)


if __name__ == "__main__":
    main()
