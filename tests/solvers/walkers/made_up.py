"""A stand-in for a run file of walkers, with a series of energies whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np

from gnmc.spec.tasks import Task
from tests.support import point


@dataclass
class MadeUp:
    """A recording with the given energies per flavour, at β = 1 and Nf = 2."""

    energies: np.ndarray
    replica: int = 0
    relaxation_time: float = 0.0
    target_error: float | None = None
    hops: int = 10**6
    cpu_seconds, finished, has_next_part = 1.0, True, False

    def __post_init__(self):
        self.steps, self.attributes = len(self.energies), {}
        keys = {"coupling": 0.5, "kind": "alpha", "adapt": "never", "walkers": 50, "beta": 1, "warmup": 0}
        made = point(steps=self.steps, target_error=self.target_error, **keys)
        self.task, self.series = Task(made, self.replica), made.series()

    def until(self, steps):
        return replace(self, energies=self.energies[:steps], hops=self.hops * steps // self.steps)

    def read(self, name, start, stop, stride=1):
        made = {"energy": self.energies, "log_weight": -2 * self.energies, "parameters": np.zeros((1, 1))}
        rate = self.hops / (50 * self.steps)
        made["waves"] = np.tile([[[0], [self.relaxation_time], [2 / rate]]], (stop if name == "waves" else 0, 1, 4))
        return made.get(name, np.ones(self.steps))[start:stop:stride]
