"""Seeded systems with a known invariant subspace, and rows drawn from them with NumPy alone."""

import numpy as np


def draw(matrices, count, seed, *, probabilities=None, noise=0.0, unit=True):
    """Return rows (x, y), with noise of norm `noise` in y."""
    rng = np.random.default_rng(seed)
    matrices = np.asarray(matrices, float)
    x = rng.standard_normal((count, matrices.shape[1]))
    if unit:
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    modes = rng.choice(len(matrices), count, p=probabilities)
    y = np.empty_like(x)
    for mode, matrix in enumerate(matrices):
        y[modes == mode] = x[modes == mode] @ matrix.T
    errors = rng.standard_normal(x.shape)
    return x, y + noise * errors / np.linalg.norm(errors, axis=1, keepdims=True)


def trajectories(matrices, count, steps, seed):
    """Return the consecutive states of `count` runs as rows (x, y)."""
    rng = np.random.default_rng(seed)
    states = [rng.standard_normal((count, matrices.shape[1]))]
    for _ in range(steps):
        states.append(np.einsum("rij,rj->ri", rng.choice(matrices, count), states[-1]))
    return np.vstack(states[:-1]), np.vstack(states[1:])


def orthogonal(rng, dim):
    q, r = np.linalg.qr(rng.standard_normal((dim, dim)))
    return q * np.sign(np.diag(r))


def with_norm(rng, shape, norm):
    matrix = rng.standard_normal(shape)
    return matrix * norm / np.linalg.norm(matrix, 2)


def dense(dim, modes, seed):
    """Return generic modes, which share no subspace."""
    return np.random.default_rng(seed).standard_normal((modes, dim, dim)) / np.sqrt(dim)


def averaging(signs):
    """Return (I + S)/(1 + neighbours), row by row."""
    full = np.asarray(signs, float) + np.eye(np.shape(signs)[-1])
    return full / np.abs(full).sum(axis=-1, keepdims=True)


def planted(kind, dim, rank, modes, seed):
    """Return modes and a basis: the gain is about 1 inside it, and at most 0.75 outside."""
    rng = np.random.default_rng(seed)
    if kind == "consensus":
        return _consensus(rng, dim, rank, modes)
    frame, rest = orthogonal(rng, dim), dim - rank
    blocks = np.zeros((modes, dim, dim))
    for block in blocks:
        near_identity = np.eye(rank) + with_norm(rng, (rank, rank), 0.1)
        block[:rank, :rank] = orthogonal(rng, rank) if kind == "rotations" else near_identity
        block[:rank, rank:] = with_norm(rng, (rank, rest), 0.5)
        block[rank:, rank:] = with_norm(rng, (rest, rest), rng.uniform(0.4, 0.75))
    return frame @ blocks @ frame.T, frame[:, :rank]


def triangular(blocks, modes, seed):
    """Return modes with diagonal blocks of these (size, gain), and the frame that shows them."""
    rng = np.random.default_rng(seed)
    ends = np.cumsum([size for size, _ in blocks])
    matrices = np.triu(0.2 * rng.standard_normal((modes, ends[-1], ends[-1])))
    for matrix in matrices:
        for end, (size, gain) in zip(ends, blocks, strict=True):
            matrix[end - size : end, end - size : end] = gain * orthogonal(rng, size)
    frame = orthogonal(rng, ends[-1])
    return frame @ matrices @ frame.T, frame


def _consensus(rng, dim, rank, modes):
    labels = rng.permutation(np.arange(dim) % rank)
    basis = np.linalg.qr(np.eye(rank)[labels])[0]
    outside = np.eye(dim) - basis @ basis.T
    allowed = (labels[:, None] == labels) & ~np.eye(dim, dtype=bool)
    matrices = []
    while len(matrices) < modes:
        matrix = averaging(allowed & (rng.random((dim, dim)) < 0.7))
        if np.linalg.norm(outside @ matrix @ outside, 2) <= 0.75:
            matrices.append(matrix)
    return np.array(matrices), basis


def sine(first, second):
    """Return the sine of the largest angle between two spans of one dimension."""
    first, second = (np.linalg.qr(np.reshape(b, (len(b), -1)))[0] for b in (first, second))
    assert first.shape == second.shape
    return np.linalg.norm(first - second @ (second.T @ first), 2)


def mismatch(fitted, true):
    """Return how far the worst-matched true mode is from its nearest fit, entry by entry."""
    return max(min(np.abs(one - other).max() for other in fitted) for one in np.asarray(true))


def hundred_systems():
    """Yield (kind, n, rank, modes, seed) for n from 3 to 30, ranks 1 to 4 and 2 to 8 modes."""
    rng = np.random.default_rng(2022)
    for seed in range(100):
        dim = 3 + seed * 27 // 99
        rank = int(rng.integers(1, min(4, dim - 1) + 1))
        yield (
            ("dense", "consensus", "rotations")[seed % 3],
            dim,
            rank,
            int(rng.integers(2, 9)),
            seed,
        )


def karate(seed, *, apart=True):
    """Return the karate club with its edges dealt into four modes, and its two clubs."""
    import networkx as nx

    graph, rng = nx.karate_club_graph(), np.random.default_rng(seed)
    clubs = [[v for v in graph if graph.nodes[v]["club"] == name] for name in ("Mr. Hi", "Officer")]
    signs = np.zeros((4, 34, 34))
    for u, v in graph.edges:
        if not apart or (u in clubs[0]) == (v in clubs[0]):
            mode = rng.integers(4)
            signs[mode, u, v] = signs[mode, v, u] = 1
    return averaging(signs), clubs


def indicators(groups):
    columns = np.zeros((sum(map(len, groups)), len(groups)))
    for column, group in zip(columns.T, groups, strict=True):
        column[group] = 1 / np.sqrt(len(group))
    return columns
