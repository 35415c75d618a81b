"""The lowest levels that have the model's numbers of particles."""

from gnmc.observables.kinds import Need, Observable, in_the_ground_state
from gnmc.observables.series import Series

LEVELS = 4

OBSERVABLES = (
    Observable(
        name="levels",
        need=Need.LEVELS,
        series={"levels": Series("level", "E_k", length=LEVELS)},
        scalars=("gap",),
        picture="levels",
        requirements=in_the_ground_state,
    ),
)
