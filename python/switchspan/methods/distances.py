"""How far independent rows are from fitted modes, and how far a mode can then be."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import storage
from ..maths.bounds import MARGIN, over
from ..model.premises import Premises
from ..runtime.arguments import probability
from ..sources.base import Shard, Simulator, Stream
from .balls import Centres


@dataclass(frozen=True, eq=False)
class NearFits:
    """Fitted modes, and the premises with the law of x as slabs take it."""

    premises: Premises
    centres: Centres

    @staticmethod
    def from_fields(premises: Premises, fields: storage.Document) -> NearFits:
        if fields["any_mean"] and premises.sampling.kind == "gaussian":
            size = probability(fields["any_mean"], "any_mean")
            premises = replace(premises, sampling=premises.sampling.of_any_mean(size))
        return NearFits(premises, Centres.from_fields(fields, premises.sampling.dim))

    def fields(self) -> storage.Document:
        return {**self.centres.fields(), "any_mean": self.premises.sampling.size}

    def queries(self, simulator: Simulator, seed: int, samples: int) -> Iterable[Shard]:
        """Draw the states in the units of the fits."""
        if self.centres.scales is None:
            return simulator.shards_for(Stream.CERTIFICATION, seed, samples)
        axes = np.diag(1 / self.centres.scales)
        return [simulator.shard(seed, Stream.CERTIFICATION, samples, axes)]

    def for_kernel(self) -> dict[str, Any]:
        # Copies, since an array that arrives from a cluster may lie at any address.
        centres = self.centres
        centres = self.centres
        norms = centres.norms  # safety: cover: ‖M‖ on noise in x
        return {
            "fits": centres.scaled.copy(),
            "norms": norms.tolist(),
            "scales": None if centres.scales is None else centres.scales.tolist(),
            "relative": not self.premises.sampling.is_absolute,
        }

    def radius(self, level: float, displacement: float, measure: float) -> float:
        """Return the distance from a fit past which under `measure` of rows stay within `level`.

        It is ρ/(Φ⁻¹(measure) − ē), for the level ρ, the displacement ē, and the law's slabs Φ.
        See docs/mathematics.md#slabs-of-other-laws.
        """
        shifted = self.premises.unbounded_noise  # safety: cover: shifted slab
        width = self.premises.sampling.slab(measure * (1 - MARGIN), shifted=shifted)
        width -= displacement  # safety: cover: displacement
        return over(level, width)
