"""The summary of one job's rows, which can be saved and merged with those of other jobs."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass

from .. import storage
from ..engine.ledger import Ledger, merged
from ..methods import restored
from ..pipeline.conclude import certified
from ..results.certificate import Certificate
from ..storage import PathLike


@dataclass(eq=False, repr=False)
class Summary:
    """All that a certificate needs to know of some rows. `summarize` makes one.

    Examples
    --------
    >>> import switchspan as ss
    >>> summary = ss.summarize(ss.examples.opinion(), [1, -1, 1, 1], modes=3, samples=1000)
    >>> summary.save("part.json")
    >>> ss.Summary.load("part.json").certificate().samples
    1000
    """

    _ledger: Ledger

    @property
    def rows(self) -> int:
        """How many rows were read."""
        return self._ledger.rows

    def certificate(self) -> Certificate:
        """Return the certificate of these rows."""
        return certified(self._ledger)[0]

    def save(self, path: PathLike) -> None:
        """Write the summary as JSON."""
        storage.save(path, "summary", self._ledger.fields())

    @staticmethod
    def load(path: PathLike) -> Summary:
        """Read a summary that `save` wrote, in this or any earlier release."""
        return Summary(storage.load(path, "summary", lambda f: Ledger.from_fields(f, restored)))

    def __repr__(self) -> str:
        return f"Summary(method={self._ledger.job.method.traits.name!r}, rows={self.rows})"


def merge(summaries: Iterable[Summary | PathLike]) -> Summary:
    """Merge the summaries of separate jobs.

    Parameters
    ----------
    summaries : iterable of Summary or path
        They must have one subspace and one set of options, and no row in common.

    Returns
    -------
    Summary
        Its ``certificate()`` is that of all the rows.

    Examples
    --------
    >>> import switchspan as ss
    >>> system, vector = ss.examples.opinion(), [1, -1, 1, 1]
    >>> jobs = [ss.summarize(system, vector, modes=3, samples=5000, rng=seed) for seed in (1, 2)]
    >>> ss.merge(jobs).certificate().samples
    10000
    """
    given = [summaries] if isinstance(summaries, Summary | str | os.PathLike) else list(summaries)
    if not given:
        raise ValueError("summaries is empty")
    loaded, labels = [], []
    for index, each in enumerate(given):
        if not isinstance(each, Summary | str | os.PathLike):
            raise TypeError(f"summaries must hold summaries or paths, got {type(each).__name__}")
        loaded.append(each if isinstance(each, Summary) else Summary.load(each))
        labels.append(f"summary {index}" if isinstance(each, Summary) else os.fspath(each))
    return Summary(merged([each._ledger for each in loaded], labels))
