"""What several methods need of one pilot is computed once, and is not kept after the call."""

import gc
import weakref

import numpy as np

import switchspan as ss
from support import gaussian_rows, triangular
from switchspan.maths.subspace import as_frame
from switchspan.methods.balls import Centres
from switchspan.pilot.model import Model


def test_the_pilots_distances_are_measured_once(monkeypatch):
    x, y = gaussian_rows(triangular(4, 1, 2)[0], 60_000)
    y += 1e-3 * np.random.default_rng(1).standard_normal(y.shape)
    names, models, evidence_for = [], weakref.WeakSet(), Model.evidence_for

    def counted(model, method, *args, **options):
        names.append(method.traits.name)
        models.add(model)
        return evidence_for(model, method, *args, **options)

    monkeypatch.setattr(Model, "evidence_for", counted)
    found = ss.analyze((x, y), modes=2, noise=ss.GaussianNoise(1e-3), rng=0)
    assert sorted(names) == ["cover", "regression", "sharp"]
    assert found.certificate.coupling < 1e-3
    del found
    gc.collect()
    assert not models


def test_each_reach_is_computed_once():
    (matrices, basis), widths = triangular(5, 2, 3), []

    def reach(right):
        widths.append(right.shape[1])
        return np.full(3, 0.01)

    bounds = Centres(matrices).bounds(as_frame(ss.Candidate(basis)), 100, reach)
    assert sorted(widths) == [2, 3, 5]
    assert 0.01 <= bounds.coupling < 0.0101
