"""Ways in which rows go wrong: those of `rpjax.datasets`, and further ones."""

import dataclasses
import functools

import numpy as np

from rpjax.datasets import simulate


def _standard(signal, contamination, share=0.1, **options):
    return functools.partial(
        simulate, signal=signal, contamination=contamination, share=share, **options
    )


def _spoilt(spoil, share=0.2, **options):
    def draw(seed, **size):
        data, rng = simulate(seed=seed, **options | size), np.random.default_rng([seed, 1])
        rows = rng.permutation(len(data.y)) < share * len(data.y)
        data.X[rows], data.y[rows] = spoil(data.X[rows], data.y[rows], data, rng)
        return dataclasses.replace(data, outliers=rows)

    return draw


def _flipped(X, y, data, rng):
    return X, -y


def _mislabelled(X, y, data, rng):
    return X, rng.permutation(data.y)[: len(y)]


def _second_model(X, y, data, rng):
    return X, X[:, -3:] @ [3, -3, 3] + 0.5 * rng.normal(size=len(y))


def _tight_cluster(X, y, data, rng):
    return 1.5 * rng.normal(size=X.shape[1]) + 0.1 * rng.normal(
        size=X.shape
    ), 10 + 0.1 * rng.normal(size=len(y))


def _wrong_units(X, y, data, rng):
    return 5 * X, y


def _zeroed(X, y, data, rng):
    return X, 0 * y


def _near(X, y, data, rng):
    return X, y + 4


def _coded(X, y, data, rng):
    X[np.arange(len(y)), rng.choice(np.flatnonzero(data.coef), len(y))] = -9999
    return X, y


def _masked(X, y, data, rng):
    return X + 2 * np.sign(data.coef), y - 6


PAPER = {
    f"{signal}, {kind}": _standard(signal, kind)
    for signal in ("strong", "weak")
    for kind in ("none", "y", "x-idle")
} | {"null, none": _standard("null", "none")}

HARD = {
    f"{signal}, {share:.0%} {kind}": _standard(signal, kind, share)
    for signal, kind, share in (
        ("weak", "x-far", 0.1),
        ("weak", "decoy", 0.1),
        ("weak", "x-cell", 0.1),
        ("wide", "y", 0.1),
        ("strong", "y", 0.3),
        ("weak", "y", 0.3),
        ("weak", "x-far", 0.25),
        ("weak", "y", 0.4),
        ("weak", "x-mild", 0.2),
    )
}

FURTHER = {
    "sign of y flipped": _spoilt(_flipped),
    "y from another row": _spoilt(_mislabelled),
    "y from a second model": _spoilt(_second_model),
    "a tight cluster in X and y": _spoilt(_tight_cluster),
    "X in other units": _spoilt(_wrong_units),
    "y recorded as 0": _spoilt(_zeroed),
    "y + 4": _spoilt(_near),
    "a cell coded −9999": _spoilt(_coded),
    "X and y moved to cancel the signal": _spoilt(_masked),
    "t2 errors": _standard("weak", "t2"),
    "wide, 20% y": _standard("wide", "y", 0.2),
    "strong, 10% y, correlation 0.9": _standard("strong", "y", correlation=0.9),
    "strong, 10% y, 50 × 200": _standard("strong", "y", n=50, p=200),
    "weak, 20% x-mild, 2000 × 30": _standard("weak", "x-mild", 0.2, n=2000, p=30),
}
