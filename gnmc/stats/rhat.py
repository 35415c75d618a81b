"""Tests whether Markov chains agree with each other and with themselves, by the rank-normalised split R̂.

Each chain is split into two halves, and R̂ compares the variance between the halves with that within them. The method
is that of Vehtari, Gelman, Simpson, Carpenter and Bürkner (arXiv:1903.08008).
"""

import numpy as np

from gnmc.base.arrays import Floats


def _ranks(values: Floats) -> Floats:
    """Return the ranks along the first axis, from 1. Equal values share their mean rank."""
    ranks = np.empty(values.shape)
    for column, (own, ordered) in enumerate(zip(values.T, np.sort(values.T), strict=True)):
        ranks[:, column] = (ordered.searchsorted(own, "left") + ordered.searchsorted(own, "right") + 1) / 2
    return ranks


def _ratio(halves: Floats) -> Floats:
    """Return Gelman and Rubin's ratio √((n − 1)/n + B/W) for each column of draws given as [draw, half, column].

    The draws are first replaced by the normal quantiles of their ranks. Then n is the number of draws in a half, B is
    the variance of the halves' means, and W is the mean of their variances.
    """
    from scipy.special import ndtri  # slow to import

    draws, count = len(halves), halves[..., 0].size
    scores = ndtri((_ranks(halves.reshape(count, -1)) - 3 / 8) / (count + 1 / 4)).reshape(halves.shape)
    within, between = scores.var(axis=0, ddof=1).mean(axis=0), scores.mean(axis=0).var(axis=0, ddof=1)
    return np.sqrt((draws - 1) / draws + between / np.maximum(within, 1e-12))


def split_rhat(draws: Floats) -> Floats:
    """Return R̂ for each column of draws given as [draw, chain, column]. It is near 1 if all half-chains are alike.

    R̂ is the larger of two ratios. That of the draws compares the halves' centres, and that of the draws' distances
    from the median compares their widths.
    """
    half = len(draws) // 2
    halves = np.concatenate([draws[:half], draws[-half:]], axis=1)
    return np.maximum(_ratio(halves), _ratio(np.abs(halves - np.median(halves, axis=(0, 1)))))


def rhat_limit(draws: int, chains: int, chance: float, least_ratio: float = 0.0) -> float:
    """Return the R̂ above which `chains` chains of `draws` draws each are taken to disagree.

    With the symbols of `_ratio`, F = nB/W has Fisher's distribution if the draws are independent. The limit is the R̂
    that such draws exceed with the probability `chance`, half of which is allotted to each of R̂'s two ratios. It is
    raised if necessary, so that F must also exceed `least_ratio`.
    """
    from scipy.special import fdtri

    half = draws // 2
    ratio = max(fdtri(2 * chains - 1, 2 * chains * (half - 1), 1 - chance / 2), least_ratio)
    return float(np.sqrt((half - 1 + ratio) / half))
