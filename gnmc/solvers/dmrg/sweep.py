"""This module makes one sweep of TeNPy's two-site DMRG, from the first site to the last and back."""

import logging
import warnings
from collections.abc import Sequence
from types import SimpleNamespace

from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS

from gnmc.solvers.dmrg.chain import Chain
from gnmc.solvers.dmrg.course import GROUND, Search

logging.getLogger("tenpy").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", "SVD with lapack_driver", module="tenpy")  # TeNPy falls back on a slower driver

_SMALLEST_SCHMIDT_VALUE = 1e-8
_FIRST_MIXING = 1e-2, 1e-3, 1e-5  # the amplitudes of White's perturbation in the first sweeps of a search
# These are the Lanczos steps of a local update. Excited states get more, and so do searches that converge slowly.
_LANCZOS_STEPS = 5
_USUAL_SWEEPS = 3


def truncation(dimension: int) -> dict[str, float]:
    """Return TeNPy's options for cutting a bond down to this many states."""
    return {"chi_max": dimension, "svd_min": _SMALLEST_SCHMIDT_VALUE}


def _mixing(chain: Chain, search: Search) -> float:
    """Return the amplitude of White's perturbation (arXiv:cond-mat/0508709), which lets a bond gain new charges.

    Hops between neighbouring tensors do that by themselves, once the search has left its product state.
    """
    made = len(search.energies)
    if search.is_new and search.purpose == GROUND:
        return _FIRST_MIXING[made] if made < len(_FIRST_MIXING) else 0.0
    has_long_hops = chain.model.is_ring or len(chain.ordering.groups) > 1
    return (
        max(search.discarded_weight / len(chain.sites), 1e-12) if has_long_hops and not (made or search.is_new) else 0.0
    )


def _make_canonical(state: MPS) -> None:
    """Bring a state from the end of a sweep into right-canonical form.

    A sweep ends with the state's weight on the second bond. The Schmidt values of the other bonds are out of date, and
    may be zero, so the tensors are multiplied as they stand.
    """
    tensor, centre = state.get_B(1, None), state.get_SR(1)
    if isinstance(centre, npc.Array):  # White's perturbation leaves a matrix here, and not Schmidt values
        state.set_B(1, npc.tensordot(tensor, centre, ["vR", "vL"]), None)
    else:
        state.set_B(1, tensor.scale_axis(centre, "vR"), None)
    state.form = [None] * state.L
    state.canonical_form()


def sweep(chain: Chain, state: MPS, search: Search, dimension: int, lower: Sequence[MPS], ceiling: float) -> None:
    """Improve the state in place, and note its energy and its discarded weight in the search.

    Parameters
    ----------
    dimension
        The most states that a bond may keep.
    lower
        The states to which it must stay orthogonal.
    ceiling
        An energy above that of the state. TeNPy's projection gives the lower states the energy 0, so the energies
        are counted from here.
    """
    mixing = _mixing(chain, search)
    is_slow = len(search.energies) >= _USUAL_SWEEPS + search.is_new
    steps = _LANCZOS_STEPS * (4 if is_slow else 2 if lower else 1)
    options = {
        "combine": True,
        "diag_method": "lanczos",
        "lanczos_params": {"N_min": 3, "N_max": steps, "P_tol": 1e-18, "E_shift": -ceiling if lower else None},
        "trunc_params": truncation(dimension),
        "mixer": bool(mixing),
    }
    if mixing:
        options["mixer_params"] = {"amplitude": mixing, "decay": None, "disable_after": None}
    engine = TwoSiteDMRGEngine(state, SimpleNamespace(H_MPO=chain.hamiltonian, lat=None), options, orthogonal_to=lower)
    engine.mixer_activate()
    engine.sweep()
    _make_canonical(state)
    search.energies.append(float(engine.update_stats["E_total"][-1]))
    search.discarded_weight = float(sum(engine.trunc_err_list)) / 2
