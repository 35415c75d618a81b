"""Stored occupations, from which users compute observables of their own."""

from gnmc.observables.kinds import Need, Observable

OBSERVABLES = (Observable(name="snapshots", need=Need.SNAPSHOTS),)
