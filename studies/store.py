"""Where the validation keeps its run files and exact values, so that it computes none of them twice."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gnmc
from gnmc.analysis.result import Result
from studies.code_keys import Sources
from studies.common import METHODS

BOTH = "both"  # stands for a method, where `gnmc compare` keeps the runs of both in one folder
_EXACT, _OPEN_ENDED = "exact", "open"


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Store:
    """A folder for each kind of calculation and version of its code, with an entry for each spec."""

    root: Path
    code_keys: Mapping[str, str] = field(repr=False)  # by the kind of calculation

    @staticmethod
    def of_present_code(root: Path) -> "Store":
        sources = Sources()
        samplers = {method: sources.key_of_sampler(method) for method in METHODS}
        others = {
            BOTH: _digest(samplers),
            _EXACT: sources.key_of_exact_values(),
            _OPEN_ENDED: sources.key_of_all_code(),
        }
        return Store(root, samplers | others)

    def folder(self, kind: str, keys: Mapping[str, Any]) -> Path:
        """Return the folder for a spec's runs."""
        return self.root / f"{kind}-{self.code_keys[kind]}" / _digest(dict(keys))

    def run(self, keys: Mapping[str, Any], cross_check: bool = True) -> Result:
        """Make or resume the run of a spec that names its method, on one core. A finished run is only analysed.

        The same files serve with the cross-check and without it.
        """
        kind = keys["method"] if "steps" in keys and "target_error" not in keys else _OPEN_ENDED
        spec = gnmc.load_spec({}, {**keys, "cross_check": cross_check})
        (result,) = gnmc.run(spec, self.folder(kind, keys), cores=1)
        return result

    def exact(self, keys: Mapping[str, Any], solve: Callable[[], dict[str, float]]) -> dict[str, float]:
        """Return the exact values of a spec by name. `solve` is called only if they have not been stored."""
        path = self.folder(_EXACT, keys).with_suffix(".json")
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(solve()), encoding="utf-8")
            draft.replace(path)
        return json.loads(path.read_text(encoding="utf-8"))
