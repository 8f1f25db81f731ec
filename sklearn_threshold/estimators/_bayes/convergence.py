"""How well chains have mixed: split R-hat and effective sample size, on ranks."""

import numpy as np
from scipy import special, stats

from ..._types import Floats


def rhat_and_ess(chains: Floats) -> tuple[float, float]:
    """Return R-hat and the effective sample size of one parameter, with a chain in each row."""
    length = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :length], chains[:, length : 2 * length]])
    if halves.min() == halves.max():
        return 1.0, float(halves.size)
    ranks = stats.rankdata(halves).reshape(halves.shape)
    scores = special.ndtri((ranks - 0.375) / (halves.size + 0.25))
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=0)[:length] / length
    within = covariances[0] * length / (length - 1)
    pooled = covariances[0] + scores.mean(axis=1).var(ddof=1)
    correlations = 1 - (within - covariances) / pooled
    # Geyer's rule: sums of neighbouring lags count while they are positive and falling.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    r_hat = np.sqrt(pooled / max(within, 1e-12))
    return float(r_hat), float(halves.size / max(time, 1.0))
