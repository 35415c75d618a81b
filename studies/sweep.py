"""Right or loud? Solves random small models with default settings, and holds every result against `gnmc exact`.

Run it again to resume it.
"""

import argparse
import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gnmc
from studies.common import METHODS, RUNS, report
from studies.pulls import Trial, compare, diagonalized, half_parity, headline, summary, try_all
from studies.random_models import draw_keys

WRONG = 5.0  # errors


def try_model(seed: int, method: str, folder: Path, index: int) -> Trial:
    """A finished run is only analysed again."""
    keys = draw_keys(seed, method, index)
    spec = gnmc.load_spec({}, keys | {"steps": steps_for(method, keys), "seed": seed, "method": method})
    (result,) = gnmc.run(spec, folder / str(index), cores=1)
    (record,) = gnmc.to_records([result])
    if result.own.snapshots:
        record["observables"]["snapshots"] = asdict(result.expect(half_parity))
    return compare(keys, record, diagonalized(keys))


def steps_for(method: str, keys: dict[str, Any]) -> int:
    """Fewer than the defaults, which would take all night."""
    return 3000 if method == METHODS[0] else 1000 if "temperature" in keys else 320


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    options = parser.parse_args()
    folder = RUNS / "validate" / f"sweep-{options.seed}-{options.method}"
    trials = try_all(partial(try_model, options.seed, options.method, folder), range(options.models), WRONG)

    title = f"Seed {options.seed}, by {options.method}: {headline(trials, WRONG)}"
    report(folder.with_name(f"{folder.name}.md"), title, summary(trials))
    wrong, warned = any(trial.beyond(WRONG) for trial in trials), sum(bool(trial.warnings) for trial in trials)
    pulls = np.array([pull for trial in trials for name, pull in trial.pulls.items() if name not in trial.widened])
    is_normal = abs(pulls.mean()) <= 0.1 and 0.85 <= pulls.std() <= 1.15
    sys.exit(bool(wrong or warned > 0.05 * len(trials) or not is_normal))


if __name__ == "__main__":
    main()
