"""Lists the entropies of entanglement between a block of sites and the rest of the chain.

With the block's reduced density matrix ρ, von Neumann's is S₁ = −Tr ρ ln ρ, and Rényi's is S₂ = −ln Tr ρ².
"""

from gnmc.observables.kinds import Need, Observable, in_the_ground_state
from gnmc.observables.series import Series

OBSERVABLES = (
    Observable(
        name="entanglement_entropy",
        need=Need.SCHMIDT_SPECTRUM,
        series={"entanglement_entropy": Series("size", "S_1", first=1)},
        picture="entropy",
        requirements=in_the_ground_state,
    ),
    Observable(
        name="renyi_entropy",
        need=Need.PURITY,
        series={"renyi_entropy": Series("size", "S_2", first=1)},
        scalars=("central_charge",),
        picture="entropy",
        requirements=in_the_ground_state,
    ),
)
