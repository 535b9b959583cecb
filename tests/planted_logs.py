"""Seeded logs of known systems, made with NumPy alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment

import switchspan as ss


@dataclass(frozen=True)
class PlantedLog:
    """Runs of y = A x + B u + b, with the truth behind them."""

    #: (runs, steps + 1, n), (runs, steps, inputs) or None, and (runs, steps).
    states: np.ndarray
    inputs: np.ndarray | None
    mode: np.ndarray
    A: np.ndarray
    B: np.ndarray | None = None
    b: np.ndarray | None = None
    #: Columns that span a subspace which every A leaves invariant, if one was planted.
    basis: np.ndarray | None = None

    def source(self, recorded=False, **options):
        mode = self.mode if recorded else None
        return ss.trajectories(
            self.states, inputs=self.inputs, mode=mode, offset=self.b is not None, **options
        )

    @property
    def coefficients(self):
        parts = [self.A, self.B, None if self.b is None else self.b[..., None]]
        return np.concatenate([part for part in parts if part is not None], axis=2)


def simulate(A, starts, steps, mode, *, B=None, inputs=None, b=None, basis=None, **noises):
    """Run from each of `starts`. `mode` is a (runs, steps) array, or a function of the states.

    `sensor` and `process` are standard deviations of Gaussian noise, which `rng` draws.
    """
    rng = np.random.default_rng(noises.get("rng", 0))
    states = np.empty((len(starts), steps + 1, A.shape[1]))
    modes = np.empty((len(starts), steps), int)
    pushes = noises.get("process", 0.0) * rng.standard_normal(states.shape)
    states[:, 0] = starts
    for t in range(steps):
        q = modes[:, t] = mode(states[:, t]) if callable(mode) else mode[:, t]
        y = (A[q] @ states[:, t, :, None])[..., 0] + pushes[:, t]
        if B is not None:
            y += (B[q] @ inputs[:, t, :, None])[..., 0]
        states[:, t + 1] = y if b is None else y + b[q]
    states += noises.get("sensor", 0.0) * rng.standard_normal(states.shape)
    return PlantedLog(states, inputs, modes, A, B, b, basis)


def dwelling(rng, modes, runs, steps, dwell):
    """Return modes that each last `dwell` steps on average, and then give way to another."""
    jumps = (rng.random((runs, steps)) < 1 / dwell) * rng.integers(1, modes, (runs, steps))
    return (rng.integers(modes, size=(runs, 1)) + jumps.cumsum(axis=1)) % modes


def block_triangular(rng, dim, rank, modes, inside=0.95, outside=0.6):
    """Return modes with these gains inside and outside a subspace, and a basis of it."""

    def orthogonal(size):
        return np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.choice([-1, 1], size)

    blocks = np.zeros((modes, dim, dim))
    for block in blocks:
        block[:rank, :rank] = inside * orthogonal(rank)
        block[:rank, rank:] = 0.3 * outside * rng.standard_normal((rank, dim - rank))
        block[rank:, rank:] = outside * orthogonal(dim - rank)
    frame = orthogonal(dim)
    return frame @ blocks @ frame.T, frame[:, :rank]


def free_runs(A, basis, seed, runs, steps, dwell=None, **noises):
    """Return runs from Gaussian states, whose modes dwell or else are drawn at each step."""
    rng = np.random.default_rng([seed, 1])
    shape = (runs, steps)
    mode = dwelling(rng, len(A), *shape, dwell) if dwell else rng.integers(len(A), size=shape)
    starts = rng.standard_normal((runs, A.shape[1]))
    return simulate(A, starts, steps, mode, basis=basis, rng=rng, **noises)


def consensus(seed, runs=200, steps=20, **options):
    """The paper's consensus example."""
    basis = np.repeat(np.eye(2), [5, 3], axis=0) / np.sqrt([5, 3])
    return free_runs(ss.examples.consensus().matrices, basis, seed, runs, steps, **options)


def opinion(seed, runs=50, steps=10, **options):
    """The paper's opinion example."""
    basis = np.array([[1.0], [-1], [1], [1]]) / 2
    return free_runs(ss.examples.opinion().matrices, basis, seed, runs, steps, **options)


def state_dependent(seed, runs=500, steps=12, **noises):
    """n = 6, with three modes. The largest of three linear forms of the state picks one."""
    rng = np.random.default_rng(seed)
    A, basis = block_triangular(rng, 6, 2, 3)
    forms, starts = rng.standard_normal((6, 3)), rng.standard_normal((runs, 6))
    return simulate(
        A, starts, steps, lambda x: (x @ forms).argmax(axis=1), basis=basis, rng=rng, **noises
    )


def driven(seed, steps=100_000, *, sensor=1e-3, process=0.0, dwell=200, hold=1, apart=1.0):
    """One run with n = 4, two inputs, offsets, and three modes that dwell.

    Each input is held for `hold` steps. `apart` scales the differences between the modes.
    """
    rng = np.random.default_rng(seed)
    A, basis = block_triangular(rng, 4, 2, 3, inside=0.9)
    parts = A, rng.standard_normal((3, 4, 2)), rng.standard_normal((3, 4))
    A, B, b = (part[0] + apart * (part - part[0]) for part in parts)
    inputs = rng.standard_normal((1, steps, 2))[:, np.arange(steps) // hold]
    mode, start = dwelling(rng, 3, 1, steps, dwell), rng.standard_normal((1, 4))
    noises = {"sensor": sensor, "process": process, "rng": rng}
    return simulate(A, start, steps, mode, B=B, inputs=inputs, b=b, basis=basis, **noises)


def sensed(seed, steps, *, dim=4, sensor=0.01, law="gaussian", hold=1, feedback=0.0, dwell=50):
    """One run with two inputs, offsets, three modes and noisy readings of states of unit size.

    The set points are held for `hold` steps. The inputs cancel a share `feedback` of the motion
    that they can reach, as the readings show it.
    """
    rng = np.random.default_rng(seed)
    A, basis = block_triangular(rng, dim, dim // 2, 3, inside=0.9)
    B, b = rng.standard_normal((3, dim, 2)), rng.standard_normal((3, dim)) / 2
    gains = -feedback * np.linalg.pinv(B) @ A
    points = rng.standard_normal((steps, 2))[np.arange(steps) // hold]
    mode = dwelling(rng, 3, 1, steps, dwell)
    shape = (steps + 1, dim)
    noise = rng.standard_normal(shape) if law == "gaussian" else rng.standard_t(3, shape) / 3**0.5

    def run(length, errors):
        x, u = np.zeros((length + 1, dim)), np.empty((length, 2))
        for t, q in enumerate(mode[0, :length]):
            u[t] = points[t] + gains[q] @ (x[t] + errors[t])
            x[t + 1] = A[q] @ x[t] + B[q] @ u[t] + b[q]
        return x + errors[: length + 1], u

    size = run(min(steps, 2000), 0 * noise)[0].std()
    x, u = run(steps, sensor * size * noise)
    return PlantedLog(x[None] / size, u[None], mode, A, B / size, b / size, basis)


def boost(seed, steps, sensor=1e-3, bits=None):
    """A boost converter whose joint spectral radius is 0.9932, from power-up.

    The noise is a share of each state's root mean square or, with `bits`, of its range.
    """
    circuit = {"farads": 100e-6, "load": 10.0, "seconds": 6.8e-6, "duty_held": 200}
    log = converter(seed, "boost", steps, **circuit)
    x, noise = log.states, np.random.default_rng([seed, 1]).standard_normal(log.states.shape)
    if bits is None:
        return replace(log, states=x + sensor * np.sqrt(np.mean(x**2, axis=1)) * noise)
    step = np.ptp(x, axis=1) / 2**bits
    return replace(log, states=np.round(x / step + sensor * 2**bits * noise) * step)


def converter(
    seed,
    kind="buck",
    steps=20_000,
    period=20,
    *,
    farads=47e-6,
    load=5.0,
    seconds=1e-6,
    duty_held=2000,
    **noises,
):
    """A 12 V converter's current and voltage from power-up, at steps of `seconds`.

    Mode 1 has the switch closed. The duty cycle changes every `duty_held` steps.
    """
    rng = np.random.default_rng(seed)
    volts, henries, winding = 12.0, 100e-6, 0.1

    def stepped(supplied, linked):
        rates = np.zeros((3, 3))
        rates[0] = np.array([-winding, -linked, supplied * volts]) / henries
        rates[1] = np.array([linked, -1 / load, 0]) / farads
        return expm(seconds * rates)[:2]

    switch = {"buck": [(0, 1), (1, 1)], "boost": [(1, 1), (1, 0)]}[kind]
    both, time = np.array([stepped(*each) for each in switch]), np.arange(steps)
    duty = rng.uniform(0.3, 0.7, steps)[time // duty_held]
    mode = (time % period < duty * period).astype(int)[None]
    return simulate(both[..., :2], np.zeros((1, 2)), steps, mode, b=both[..., 2], rng=rng, **noises)


def dropped_packets(seed, runs=40, steps=100, loss=0.2, **noises):
    """An unstable plant with two states, and the control that it last received as the third.

    In mode 1 the packet is lost, and that control is held. The modes differ in their last row.
    """
    rng = np.random.default_rng(seed)
    plant = [[1.0, 0.1, 0.005], [0.1, 1.0, 0.1]]
    A = np.array([[*plant, [-5.0, -3.5, -0.2]], [*plant, [0.0, 0.0, 1.0]]])
    mode = (rng.random((runs, steps)) < loss).astype(int)
    return simulate(A, rng.standard_normal((runs, 3)), steps, mode, rng=rng, **noises)


def three_modes(rng, dim, inputs, apart):
    """Return A, B, b and an invariant subspace. `apart` scales how the modes differ."""
    A, basis = block_triangular(rng, dim, dim // 2, 3, inside=0.9)
    parts = A, rng.standard_normal((3, dim, inputs)), rng.standard_normal((3, dim)) / 2
    return *(part[0] + apart * (part - part[0]) for part in parts), basis


def visiting(seed, steps, dwell, *, dim=4, inputs=None, longest=2.0, apart=1.0, **noises):
    """One run of three modes with offsets, whose visits last `dwell` to `longest`·`dwell` steps.

    There are as many inputs as states by default. With none there is no offset either. `apart`
    scales the differences between the modes, and `sensor` is a share of the states' size.
    """
    rng, inputs = np.random.default_rng(seed), dim if inputs is None else inputs
    A, B, b, basis = three_modes(rng, dim, inputs, apart)
    lengths = rng.integers(dwell, int(longest * dwell) + 1, steps // dwell + 1)
    mode = np.repeat(rng.integers(1, 3, len(lengths)).cumsum() % 3, lengths)[None, :steps]
    drive = {"B": B, "b": b, "inputs": rng.standard_normal((1, steps, inputs))} if inputs else {}
    process = noises.get("process", 0.0)
    log = simulate(
        A, np.zeros((1, dim)), steps, mode, basis=basis, process=process, rng=rng, **drive
    )
    errors = noises.get("sensor", 0.0) * log.states.std() * rng.standard_normal(log.states.shape)
    return replace(log, states=log.states + errors)


def visits(rng, modes, runs, steps, dwell, spread=1.0):
    """Return modes whose visits last from `dwell` steps to 1 + `spread` times that."""
    shape = (runs, steps // dwell + 2)
    lengths = rng.integers(dwell, int(dwell * (1 + spread)) + 1, shape)
    order = rng.integers(1, modes, shape).cumsum(axis=1) % modes
    return np.array(
        [it.repeat(n)[rng.integers(dwell) :][:steps] for it, n in zip(order, lengths, strict=True)]
    )


def dwelt(seed, steps, dwell, *, dim=4, runs=1, spread=1.0, apart=1.0, sensor=0.01, process=0.0):
    """Three modes that dwell, with offsets, as many inputs as states, and states of unit size."""
    rng = np.random.default_rng(seed)
    A, B, b, basis = three_modes(rng, dim, dim, apart)
    inputs, starts = rng.standard_normal((runs, steps, dim)), rng.standard_normal((runs, dim))
    mode = visits(rng, 3, runs, steps, dwell, spread)
    size = simulate(A, starts, min(steps, 2000), mode, B=B, inputs=inputs, b=b).states.std()
    rest = {"basis": basis, "sensor": sensor, "process": process, "rng": rng}
    return simulate(A, starts, steps, mode, B=B / size, inputs=inputs, b=b / size, **rest)


def agreement(labels, truth):
    """Return the share of `labels` that are right, under the best matching of their names."""
    table = np.zeros((labels.max() + 2, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return table[linear_sum_assignment(table[:-1], maximize=True)].sum() / len(truth)
