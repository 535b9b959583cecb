"""Clean rows, and the certificate that every other form of them must give."""

import numpy as np
import pandas as pd

import switchspan as ss
from support import OPINION, gaussian_rows
from switchspan.sources.resolve import as_source

X, Y = gaussian_rows(ss.examples.opinion().matrices, 2000)
XS, YS = ["x1", "x2", "x3", "x4"], ["y1", "y2", "y3", "y4"]
TABLE = pd.DataFrame(np.hstack([X, Y]), columns=XS + YS)


def certify(source, **options):
    return ss.certify(source, OPINION, modes=3, **options)


def rows_of(source):
    """Return the x and y that a resolved source yields, and its last precision."""
    chunks = [chunk for shard in as_source(source).shards() for chunk in shard.read(0, None)]
    return np.vstack([c.x for c in chunks]), np.vstack([c.y for c in chunks]), chunks[-1].precision


CLEAN = certify((X, Y))
