"""Sets of matrices whose joint spectral radius is known, and plain NumPy twins of its bounds."""

import itertools
from functools import reduce

import numpy as np
from scipy.linalg import expm

from switchspan.maths.sets import MatrixSets

# The source and the number of its example, the matrices, and their radius to 12 digits or more.
_PUBLISHED = {
    "Ahmadi et al. 2014, 5.4": ([[[-1, -1], [-4, 0]], [[3, 3], [-2, 1]]], 3.917384715148),
    "Ahmadi and Parrilo 2012, 2.1": ([[[0, 1], [0, 0]], [[0, 0], [1, 0]]], 1),
    "Jungers et al. 2014, 6.3": (
        [[[0, 1, 1], [1, 0, 0], [0, -1, 0]], [[0, 1, 0], [-1, 0, 1], [-1, 0, 0]]],
        1.618033988749895,
    ),
    "Parrilo and Jadbabaie 2008, 2.8": ([[[1, 0], [1, 0]], [[0, 1], [0, -1]]], 1),
    "Blondel et al. 2003, alpha = 0.8": (
        [[[1, 1], [0, 1]], [[0.8, 0], [0.8, 0.8]]],
        1.4472135954999579,
    ),
}
#: Each is scaled to a radius of 1.
PUBLISHED = {name: np.array(modes) / radius for name, (modes, radius) in _PUBLISHED.items()}
#: No quadratic function gives a bound below √2 for this one.
NOT_QUADRATIC = PUBLISHED["Parrilo and Jadbabaie 2008, 2.8"]
#: Each mode alone has a radius of 0.69.
SHEARS = PUBLISHED["Blondel et al. 2003, alpha = 0.8"]


def product(matrices, cycle):
    return reduce(lambda so_far, mode: matrices[mode] @ so_far, cycle, np.eye(len(matrices[0])))


def rate(matrices, cycle):
    """The growth per step of a cycle, whose first mode acts first."""
    return np.abs(np.linalg.eigvals(product(matrices, cycle))).max() ** (1 / len(cycle))


def by_brute_force(matrices, longest):
    """A lower and an upper bound on the radius, from all products up to this length."""
    words = [list(itertools.product(range(len(matrices)), repeat=k + 1)) for k in range(longest)]
    lower = max(rate(matrices, word) for some in words for word in some)
    upper = max(np.linalg.norm(product(matrices, word), 2) for word in words[-1])
    return lower, upper ** (1 / longest)


def balls(matrices, radius):
    centres = np.array(matrices, float)
    identities = np.tile(np.eye(centres.shape[1]), (len(centres), 1, 1))
    return MatrixSets(centres, radius * identities, identities)


def shaped_sets(rng, count, dim, size):
    """Random sets whose doubt has one column fewer, and one row more, than the state."""
    shapes = (dim, dim), (dim, max(dim - 1, 1)), (dim + 1, dim)
    centres, left, right = (rng.normal(size=(count, *shape)) / dim**0.5 for shape in shapes)
    return MatrixSets(centres, size * left, right)


def members(sets, rng):
    """One matrix from the boundary of each set."""
    shape = len(sets.centres), sets.left.shape[2], sets.right.shape[1]
    left, _, right = np.linalg.svd(rng.normal(size=shape), full_matrices=False)
    return sets.centres + sets.left @ left @ right @ sets.right


def in_units(sets, units):
    column = np.asarray(units)[:, None]
    return MatrixSets(column * sets.centres / units, column * sets.left, sets.right / units)


def kronecker_rate(matrices, chances):
    """The growth of the root mean square under Markov switching (Costa and others, 2005)."""
    modes = list(enumerate(np.array(matrices, float)))
    blocks = [[chances[i][j] * np.kron(mode, mode) for i, mode in modes] for j, _ in modes]
    return np.abs(np.linalg.eigvals(np.block(blocks))).max() ** 0.5


# Section 4 of Philippe, Essick, Dullerud and Jungers (2016): a controller whose two gains can fail.
FAILING_GAINS = [
    [[0.94, 0.56], [0.14 - 0.49 * first, 0.46 + 0.27 * second]]
    for first, second in ((1, 1), (0, 1), (1, 0), (0, 0))
]
#: No gain fails twice in a row.
FAILURES = [(a, b) for a in range(4) for b in range(4) if not a & b]
FAILING_GAINS_RATE = 0.9748171979372074
#: Two damped oscillators, sampled every 0.5, after Geromel and Colaneri (2006).
OSCILLATORS = [expm(0.5 * np.array([[0, 1], row])) for row in ([-10, -1], [-0.1, -0.5])]
