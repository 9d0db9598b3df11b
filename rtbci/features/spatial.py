"""Spatial filters, as matrices (n_out, n_channels), and choices of electrodes by where they lie."""

from collections.abc import Sequence

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.channels import canonical, position

_CSP_BANDS_HZ = ((8, 14), (14, 20), (20, 30))
_CSP_FILTERS = 36  # about; every class gets at least two in each band


def _places(channels: Sequence[str]) -> Array:
    """(n_channels, 2). An electrode of unknown place is NaN, and so near to nothing."""
    return np.array([position(name) or (np.nan, np.nan) for name in channels])


def _distances(these: Array, those: Array) -> Array:
    """Rounded, so that ties fall the same way on every machine."""
    return np.nan_to_num(np.linalg.norm(these[:, None] - those, axis=-1), nan=np.inf).round(6)


def _apart(channels: Sequence[str]) -> Array:
    """Distances between channels. Where names give no places, neighbours in the list count as neighbours."""
    places = _places(channels)
    if np.isfinite(places[:, 0]).sum() < 2:
        places = np.arange(len(channels), dtype=float)[:, None]
    return _distances(places, places) + np.diag(np.full(len(channels), np.inf))


def common_average(n_channels: int) -> Array:
    return np.eye(n_channels) - (1 / n_channels if n_channels > 1 else 0)


def bipolar(channels: Sequence[str]) -> Array:
    """Each channel less its nearest neighbour, each pair once. One with no neighbour stays as it is."""
    apart, identity = _apart(channels), np.eye(len(channels))
    pairs = sorted({tuple(sorted((i, row.argmin()))) for i, row in enumerate(apart) if row.min() < np.inf})
    return np.vstack([*(identity[i] - identity[j] for i, j in pairs), identity[np.isinf(apart).all(axis=1)]])


def laplacian(channels: Sequence[str]) -> Array:
    """The small Laplacian: each channel less the mean of its four nearest, weighted by 1 / distance.

    With fewer than five channels there is no surround to subtract, and they stay as they are.
    """
    matrix = np.eye(len(channels))
    for row, apart in zip(matrix, _apart(channels), strict=True):
        near = np.argsort(apart, kind="stable")[:4]
        if np.isfinite(apart[near]).all():
            weights = 1 / np.maximum(apart[near], 1e-3)
            row[near] -= weights / weights.sum()
    return matrix


def common_spatial_patterns(windows: Array, y: Array, rate_hz: float) -> Array:
    """For each class against the rest, in the mu and two beta bands, the filters of most and least variance.

    Row i and row -1 - i are opposite ends of one contrast.
    """
    from scipy.linalg import eigh

    n_channels, classes = windows.shape[1], np.unique(y)
    if n_channels == 1:
        return np.eye(1)
    contrasts = classes[:1] if len(classes) == 2 else classes
    depth = int(
        np.clip(_CSP_FILTERS // (2 * len(_CSP_BANDS_HZ) * len(contrasts)), 1, min(3, n_channels // 2))
    )
    spectra = np.fft.rfft(windows * np.hanning(windows.shape[-1]))
    frequencies_hz = np.fft.rfftfreq(windows.shape[-1], 1 / rate_hz)
    least, most = [], []
    for low_hz, high_hz in _CSP_BANDS_HZ:
        band = spectra[..., (frequencies_hz >= low_hz) & (frequencies_hz < high_hz)]
        # Windows louder than most are turned down, or a few artefacts would decide the filters.
        size = np.linalg.norm(band, axis=(1, 2), keepdims=True)
        band = band / (np.maximum(size, np.quantile(size, 0.75)) + 1e-30)
        covariances = np.stack([_mean_covariance(band[y == c]) for c in classes])
        covariances += (1e-3 / n_channels) * np.eye(n_channels)
        for own in covariances[: len(contrasts)]:
            filters = eigh(own, covariances.sum(axis=0))[1].T
            least += list(filters[:depth])
            most += list(filters[::-1][:depth])
    matrix = np.array(least + most[::-1])
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _mean_covariance(spectra: Array) -> Array:
    joined = spectra.swapaxes(0, 1).reshape(spectra.shape[1], -1)
    return (joined @ joined.conj().T).real / len(spectra)


def opposite_ends(n_channels: int) -> Array:
    """(2, n_pairs): the first with the last, and so on inwards. A lone channel pairs with itself."""
    first = np.arange(max(1, n_channels // 2))
    return np.stack([first, n_channels - 1 - first])


def mirror_pairs(channels: Sequence[str], matrix: Array) -> Array:
    """(2, n_pairs) of a filter's rows: each on the left, with the one nearest to its mirror image."""
    weights = np.abs(matrix) >= np.abs(matrix).max(axis=1, keepdims=True) - 1e-9
    places = np.array([_places(channels)[row].mean(axis=0) for row in weights])
    left, right = np.flatnonzero(places[:, 0] < 0), np.flatnonzero(places[:, 0] > 0)
    if not len(left) or not len(right):
        return opposite_ends(len(matrix))
    return np.stack([left, right[_distances(places[left] * [-1, 1], places[right]).argmin(axis=1)]])


def spread(n_channels: int, most: int) -> list[int]:
    """Up to `most` channels, evenly spaced along the list."""
    count = min(n_channels, most)
    return [(2 * i + 1) * n_channels // (2 * count) for i in range(count)]


def nearest(wanted: Sequence[str], channels: Sequence[str]) -> list[int]:
    """A different channel for each wanted name, while they last: itself, or the nearest, or any."""
    keys = [canonical(name) for name in channels]
    distances = np.minimum(_distances(_places(wanted), _places(channels)), 1e3)
    distances[np.equal.outer([canonical(name) for name in wanted], keys)] = -1
    distances[:, spread(len(channels), len(wanted))] -= 1e-9
    found = {}
    for _ in range(min(distances.shape)):
        row, column = divmod(int(distances.argmin()), len(channels))
        found[row] = column
        distances[row] = distances[:, column] = np.inf
    return [found[row] for row in sorted(found)]


def frontal(channels: tuple[str, ...]) -> Array:
    """Which electrodes lie over the eyes."""
    return np.array([(position(name) or (0, 0))[1] > 0.65 for name in channels])
