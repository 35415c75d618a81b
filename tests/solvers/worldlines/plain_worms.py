"""The measuring worms in plain Python, with the kernel's random numbers.

Every state is found by replaying the whole path, every energy comes from the Hamiltonian, and every sign from the
strings of Jordan and Wigner. Times count in half ticks.
"""

import math
from dataclasses import dataclass

import numpy as np

from gnmc.solvers.worldlines.measuring.strands import END
from gnmc.solvers.worldlines.updates import kinks as bits

_MASK = (1 << 64) - 1


@dataclass(eq=False)
class Change:
    """A kink, which reverses the occupations of two sites, or a head or a tail, which reverses one."""

    time: int
    flavor: int
    sites: tuple[int, ...]


class PlainWorms:
    def __init__(self, model, task, lines, crossings):
        self.model, self.task, self.crossings = model, task, crossings
        self.start, self.seed, self.changes = lines.start.astype(int), int(lines.random[-1]), []
        for kink in lines.kinks.tolist():
            flavor, bond = (kink & bits.FLAVOR_BITS) >> bits.FLAVOR_SHIFT, (kink & bits.BOND_BITS) >> 1
            self.changes.append(Change(2 * (kink >> bits.TIME_SHIFT), flavor, (bond, (bond + 1) % model.sites)))

    def uniform(self):
        self.seed = mixed = (self.seed + 0x9E3779B97F4A7C15) & _MASK
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ mixed >> shift) * factor & _MASK
        return ((mixed ^ mixed >> 31) >> 11) * 2.0**-53

    def state_at(self, time):
        state = self.start.copy()
        for change in self.changes:
            for site in change.sites if change.time <= time else ():
                state[change.flavor, site] ^= 1
        return state

    def run(self):
        task, offset = self.task, self.uniform()
        for order in range(task.worms):
            time, site = int((order + offset) / task.worms * END) | 1, int(self.uniform() * self.model.sites)
            self.worm(task.ensemble, task.flavors[int(self.uniform() * len(task.flavors))], site, time)

    def distance(self, one, other):
        return (
            min((one - other) % self.model.sites, (other - one) % self.model.sites)
            if self.model.is_ring
            else abs(one - other)
        )

    def rates(self, ensemble, heads, tail, direction, slope):
        """Return the hops as (rate, head, sites of the kink), and the rate of turning round."""
        model, ahead = self.model, self.state_at(heads[0].time + direction / 2)
        behind, hops, arrivals = ahead.copy(), [], 0.0
        for head, anchor in zip(heads, heads[::-1] if len(heads) == 2 else [tail], strict=True):
            (site,), (fixed,) = head.sites, anchor.sites
            behind[head.flavor, site] ^= 1
            for bond, other in (((site - 1) % model.sites,) * 2, (site, (site + 1) % model.sites)):
                if bond < model.bonds:
                    gain = ensemble.closeness ** (self.distance(other, fixed) - self.distance(site, fixed))
                    rate = model.hamiltonian.hopping[head.flavor, bond] * gain
                    if ahead[head.flavor, other] == ahead[head.flavor, site]:
                        hops.append((rate, head, (bond, (bond + 1) % model.sites)))
                    else:
                        arrivals += rate
        cost = np.diff(
            [model.hamiltonian.diagonal(one) - (model.chemical_potential or 0) * one.sum() for one in (ahead, behind)]
        )
        return hops, max(arrivals - sum(hop[0] for hop in hops) + cost[0] - direction * slope, 0)

    def worm(self, ensemble, flavors, site, time):
        upward = {
            self.state_at(time)[flavor, site] == one for flavor, one in zip(flavors, ensemble.creates, strict=True)
        }
        if len(upward) > 1:
            return
        heads, tails = ([Change(time, flavor, (site,)) for flavor in flavors] for _ in range(2))
        self.changes += heads + tails
        direction, lifetime, marks = 1 if upward.pop() else -1, 0, ensemble.marks.tolist()
        clock = -math.log(1 - self.uniform())
        while True:
            now, band = heads[0].time, np.searchsorted(marks, lifetime + direction / 2) - 1
            hops, turning = self.rates(ensemble, heads, tails[0], direction, ensemble.slopes[flavors[0], band])
            bounds = np.cumsum([*(hop[0] for hop in hops), turning, ensemble.pause_rate]) * self.task.beta / END
            ways = [(one.time - now) * direction for one in self.changes]
            to_mark, to_end = abs(marks[band + (direction > 0)] - lifetime), END - now if direction > 0 else now
            way = min(to_mark, to_end, *(one for one in ways if one > 0))
            is_event = clock < bounds[-1] * way
            if is_event:
                way = int(clock / bounds[-1]) + 1
                way += (now + way) % 2
            clock, lifetime = clock - bounds[-1] * way, lifetime + direction * way
            for head in heads:
                head.time += direction * way

            if is_event:
                choice = np.searchsorted(bounds, self.uniform() * bounds[-1], "right")
                if choice < len(hops):
                    _, head, sites = hops[choice]
                    self.changes.append(Change(head.time, head.flavor, sites))
                    head.sites = (sum(sites) - head.sites[0],)
                elif choice == len(hops):
                    direction = -direction
                else:
                    self.relax(heads)
                clock = -math.log(1 - self.uniform())
            elif way == to_mark:
                at_home = [lifetime == 0 and head.sites == (site,) for head in heads]
                if all(at_home):
                    self.changes = [one for one in self.changes if one not in heads + tails]
                    return
                if ensemble is self.task.ensemble and lifetime:
                    self.count(heads, tails, lifetime, marks.index(lifetime))
                if abs(lifetime) == marks[-1] and ensemble.wraps:
                    lifetime = -lifetime
                elif abs(lifetime) == marks[-1] or any(at_home):
                    direction = -direction
            elif way == to_end and self.model.temperature:
                for head in heads:
                    head.time = END - head.time
                    self.start[head.flavor, head.sites[0]] ^= 1
            elif way == to_end:
                direction = -direction
            else:
                self.remove_kink(heads)

    def remove_kink(self, heads):
        for head in heads:
            for kink in self.changes:
                if (kink.time, kink.flavor, len(kink.sites)) == (head.time, head.flavor, 2) and head.sites[
                    0
                ] in kink.sites:
                    self.changes.remove(kink)
                    head.sites = (sum(kink.sites) - head.sites[0],)
                    return

    def relax(self, heads):
        model, flavor = self.model, int(self.uniform() * self.model.flavors)
        site = heads[0].sites[0] + int(3 * self.uniform()) - 1
        time = heads[0].time + int((2 * self.uniform() - 1) * self.task.relaxing_range) | 1
        site, time = site % model.sites if model.is_ring else site, time % END if model.temperature else time
        if all(head.flavor != flavor for head in heads) and 0 <= site < model.sites and 0 < time < END:
            self.worm(self.task.relaxing, [flavor], site, time)

    def count(self, heads, tails, lifetime, mark):
        sites, times, twists = self.model.sites, (heads[0].time, tails[0].time), self.task.twists
        margin = np.searchsorted(self.task.margins, min(*times, END - max(times)), "right") - 1
        if margin < 0 or heads[0].sites != heads[-1].sites:
            return
        sign = np.sign(lifetime) ** len(heads)
        for end in heads + tails:
            sign *= (-1) ** self.state_at(end.time)[end.flavor, : end.sites[0]].sum()
        for kink in self.changes:
            if kink.sites == (sites - 1, 0) and kink.flavor in [head.flavor for head in heads]:
                sign *= twists[kink.flavor] * (-1) ** self.state_at(kink.time)[kink.flavor, 1:-1].sum()
        (head,), (tail,) = heads[0].sites, tails[0].sites
        if len(heads) == 1:
            columns = [abs(head - tail), sites + head + tail]
        else:
            columns = [abs(head - tail) + sites * (twists[heads[0].flavor] == twists[heads[1].flavor])]
        self.crossings[margin, mark, columns] += sign
