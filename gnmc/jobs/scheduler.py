"""Decides which ranks work on which task. Only rank 0 schedules, and a run without MPI is the case of one rank."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gnmc.jobs.status import TaskStatus
from gnmc.solvers.contract import solver_of

# A running task must stop before it can take on more ranks. That is done only if the estimated costs say that it saves
# more than this many seconds.
_WORTH_REGROUPING = 1.0


@dataclass(frozen=True)
class Capacity:
    """The resources of one rank."""

    cores: int
    memory: int  # the bytes that are available for tasks


def fewest_ranks(status: TaskStatus, memory: int) -> int:
    """Return the fewest ranks on which a task needs at most `memory` bytes each, or else the most that it can use."""
    point, solver, most = status.task.walked, solver_of(status.task.walked), status.cost.most_ranks
    return next((ranks for ranks in range(1, most) if solver.cost(point, ranks).memory_bytes <= memory), most)


class Scheduler:
    """Assigns the waiting tasks to ranks. A task is identified by its index in `statuses`.

    A rank either runs several tasks by itself, as many as its cores and its memory allow, or works on a single task
    together with other ranks. The number of tasks that a rank can run at once is its number of *seats*, and its *load*
    is the number of seats that are taken. A shared task takes all seats of its ranks.
    """

    def __init__(self, statuses: Sequence[TaskStatus], capacities: Sequence[Capacity], can_share: bool = True) -> None:
        self._statuses, self._can_share = statuses, can_share
        memory = min(capacity.memory for capacity in capacities)
        self._fewest = [min(fewest_ranks(status, memory), len(capacities)) for status in statuses]
        largest = max([1, *(status.cost.memory_bytes for status in statuses)])
        self._seats = [max(min(capacity.cores, capacity.memory // largest), 1) for capacity in capacities]
        self._loads = [0] * len(capacities)
        # Tasks are started from the end of `_waiting`. Partners start after all other tasks, so that a run which is
        # stopped early has the energies of its own models. Within each of the two groups, the longest task starts
        # first.
        order = [(not status.task.partner, status.work_left, -index) for index, status in enumerate(statuses)]
        self._waiting = sorted(range(len(statuses)), key=order.__getitem__)
        self._pausing: int | None = None
        self.teams: dict[int, list[int]] = {}  # the ranks of each running task

    def _most(self, index: int) -> int:
        """Return the largest number of ranks that is worth giving to a task."""
        return max(self._statuses[index].cost.useful_ranks * self._can_share, self._fewest[index])

    def _idle(self) -> list[int]:
        return [rank for rank, load in enumerate(self._loads) if not load]

    def _shares(self, sizes: dict[int, int], spare: int) -> dict[int, int]:
        """Return the `sizes` of the tasks' teams, after giving each `spare` rank to the task that would end last."""
        sizes, most = dict(sizes), {index: self._most(index) for index in sizes}
        for _ in range(spare):
            if growing := [index for index in sizes if sizes[index] < most[index]]:
                sizes[max(growing, key=lambda index: self._statuses[index].work_left / sizes[index])] += 1
        return sizes

    def assign(self) -> Iterator[tuple[int, list[int]]]:
        """Yield the tasks to start now, each with its ranks, and mark those ranks as busy."""
        sizes, idle = {}, self._idle()
        if len(self._waiting) < len(idle):
            sizes = {index: self._fewest[index] for index in self._waiting}
            sizes = self._shares(sizes, len(idle) - sum(sizes.values()))
        while self._waiting:
            size = sizes.get(self._waiting[-1], self._fewest[self._waiting[-1]])
            free = [rank for rank, load in enumerate(self._loads) if load < (self._seats[rank] if size == 1 else 1)]
            if len(free) < size:
                return
            index = self._waiting.pop()
            self.teams[index] = sorted(free, key=self._loads.__getitem__)[:size]
            for rank in self.teams[index]:
                self._loads[rank] += 1 if size == 1 else self._seats[rank]
            yield index, self.teams[index]

    def task_to_pause(self) -> int | None:
        """Return a running task that should stop and restart with the idle ranks added, or None if none is worth it.

        Only one task is paused at a time, and only if no task is waiting and its team would grow by a fifth or more.
        """
        if self._waiting or self._pausing is not None or not self._idle():
            return None
        sizes = {index: len(team) for index, team in self.teams.items() if self._statuses[index].first_step is not None}
        savings = {
            index: self._statuses[index].work_left * (1 / sizes[index] - 1 / size)
            for index in sizes
            if (size := min(sizes[index] + len(self._idle()), self._most(index))) >= 1.2 * sizes[index]
        }
        worthwhile = [index for index in savings if savings[index] > _WORTH_REGROUPING]
        self._pausing = max(worthwhile, key=lambda index: self._statuses[index].work_left / sizes[index], default=None)
        return self._pausing

    def release(self, index: int) -> None:
        """Free the ranks of a task that has ended or paused. A paused task becomes the next one to start."""
        team = self.teams.pop(index)
        for rank in team:
            self._loads[rank] -= 1 if len(team) == 1 else self._seats[rank]
        if self._statuses[index].state == "waiting":
            self._waiting.append(index)
        if self._pausing == index:
            self._pausing = None
