"""Proof that a subspace is not invariant: a lower bound on the coupling of some mode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import storage
from ..maths.bounds import SUM_MARGIN
from ..maths.subspace import ROUNDOFF, Frame, frobenius_norms, product_rounding
from ..model.premises import Premises
from ..runtime.arguments import Array, finite_array, nonnegative, read_only, whole_number
from .report import rounded_down

# A longer direction is shown by its largest entries.
_MOST_ENTRIES = 12


class Leak(NamedTuple):
    """Some mode has ‖Λ A21‖ ≥ `size` > 0."""

    size: float
    #: The place of the fit that it lies near; None if the answers to queries showed it.
    mode: int | None
    #: The unit vector of the subspace that leaks most, if that is known.
    direction: Array | None

    def fields(self) -> storage.Document:
        return dict(zip(self._fields, self, strict=True))


def leak_from(fields: storage.Document | None, dim: int, fits: int) -> Leak | None:
    """Read a stored leak, which may lie near one of so many fits."""
    if fields is None:
        return None
    mode = None if fields["mode"] is None else whole_number(fields["mode"], "mode", most=fits - 1)
    direction = fields["direction"]
    if direction is not None:
        direction = read_only(finite_array(direction, "direction").reshape(dim))
    return Leak(nonnegative(fields["size"], "size"), mode, direction)


def leak_near(frame: Frame, fits: Array, radii: Array, reaches: Array | None = None) -> Leak | None:
    """Return the largest leak that follows if each fit has a true mode within its radius.

    It is ‖Λ U2ᵀ M U1‖ − λmax(Λ)·δ at the best fit M, of radius δ. Where that block is known to
    within `reaches`, those stand for the second term.
    See docs/mathematics.md#a-leak-from-fits.
    """
    if not frame.rank:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = frame.outside @ fits @ frame.basis
        arithmetic = product_rounding(frame.outside, fits, frame.basis)  # safety: leak: arithmetic
    if not np.isfinite(arithmetic).all():
        return None
    _, values, vectors = np.linalg.svd(blocks, full_matrices=False)
    # The exact frame lies within its defect of the computed one, on either side of the fit.
    tilt = frame.defect * (2 + frame.defect) * frobenius_norms(fits)  # safety: leak: defect
    with np.errstate(over="ignore"):
        distance, weight = radii, frame.stretch  # safety: leak: radius; leak: weight on the radius
        doubt = arithmetic + weight * (distance + tilt)
        if reaches is not None:
            doubt = arithmetic + reaches + weight * (tilt + 3 * frame.defect * radii)
        sizes = (values[:, 0] - doubt * (1 + SUM_MARGIN)) * (1 - 2 * ROUNDOFF)
    mode = int(sizes.argmax())
    if not sizes[mode] > 0:
        return None
    return Leak(float(sizes[mode]), mode, oriented(frame.basis @ vectors[mode, 0]))


def describe_leak(leak: Leak, names: tuple[str, ...] | None) -> list[str]:
    """Say how much leaks, in which mode, and from where."""
    bound = f"least_coupling = {rounded_down(leak.size)}"
    lines = [f"proved: the subspace is not invariant. In some mode, |A21| >= {bound}"]
    if leak.mode is not None:
        name = "" if names is None else f", recorded as {names[leak.mode]!r}"
        lines.append(f"that mode is the one fitted by .matrices[{leak.mode}]{name}")
    if leak.direction is not None:
        lead = "the query that leaked most was" if leak.mode is None else "it leaks most from"
        lines.append(f"{lead} {_spelt(leak.direction)}")
    return lines


def undecided_leak(premises: Premises, *, provable: bool, averaged: bool) -> str:
    """Say what could show a leak, if the method can show one, and has `averaged` noise or not."""
    if not provable:
        return 'undecided: this method cannot prove one. "cover" can, and "probe" on a simulator.'
    if averaged and not premises.noise.has_size:
        remedy = "More rows"
    elif not premises.noise.has_size:
        remedy = "Declaring the size of the noise, as noise=GaussianNoise(std) or a bound,"
    elif premises.noisy:
        remedy = 'Less noise, or for Gaussian noise more rows with method "regression",'
    else:
        remedy = "More digits, or more rows or a larger budget if they are few,"
    return f"undecided: none shows beyond the errors. {remedy} would tighten this."


def _spelt(direction: Array) -> str:
    entries = np.round(direction, 4) + 0.0
    if len(entries) <= _MOST_ENTRIES:
        return f"x = ({', '.join(f'{entry:.4f}' for entry in entries)})"
    largest = np.sort(np.argsort(-np.abs(entries), kind="stable")[: _MOST_ENTRIES // 2])
    listed = ", ".join(f"x[{place}] = {entries[place]:.4f}" for place in largest)
    return f"the x whose largest entries are {listed}"


def oriented(vector: Array) -> Array:
    """Return whichever of ±`vector` has its first large entry positive."""
    sizes = np.abs(vector)
    return read_only(vector * np.sign(vector[np.argmax(sizes >= sizes.max() / 2)]) + 0.0)
