"""Lists the correlators of density and flavour waves in imaginary time, with their dispersions.

`physics/correlators.py` defines the waves. A dispersion is the lowest excitation energy that each wave reaches.
"""

from gnmc.observables.kinds import Need, Observable, with_two_flavors
from gnmc.observables.series import Series

OBSERVABLES = (
    Observable(
        name="density_correlator",
        need=Need.WAVES_IN_TIME,
        series={
            "density_correlator": Series("time", r"C_j(\tau)", first=1, outer="wave"),
            "density_dispersion": Series("wave", r"\omega_j", first=1, is_of_ground_state=True),
        },
        picture="density-correlator",
    ),
    Observable(
        name="flavor_correlator",
        need=Need.WAVES_IN_TIME,
        series={
            "flavor_correlator": Series("time", r"C^f_j(\tau)", first=1, outer="wave"),
            "flavor_dispersion": Series("wave", r"\omega^f_j", first=1, is_of_ground_state=True),
        },
        picture="flavor-correlator",
        requirements=with_two_flavors,
    ),
)
