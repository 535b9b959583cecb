"""Random logs whose premises are true, and the same logs after an ordinary mistake."""

from dataclasses import dataclass, field, replace

import numpy as np

import switchspan as ss
from planted_logs import block_triangular, dwelling


@dataclass(frozen=True)
class Case:
    """A log as (runs, steps, …) arrays, what is declared of it, and the truth."""

    states: np.ndarray
    inputs: np.ndarray | None
    mode: np.ndarray
    offset: bool
    options: dict
    A: np.ndarray
    recorded: bool = True
    #: "stacked", "interleaved" in one table, or "joined" with nothing to tell the runs apart.
    layout: str = "stacked"
    traits: dict = field(default_factory=dict)

    def source(self):
        given = {"inputs": self.inputs, "mode": self.mode if self.recorded else None}
        if self.layout == "stacked":
            return ss.trajectories(self.states, offset=self.offset, layout="rows", **given)
        runs, steps = self.mode.shape

        def flat(array):
            array = array.swapaxes(0, 1) if self.layout == "interleaved" else array
            return array.reshape(runs * steps, *array.shape[2:])

        given = {name: flat(each) for name, each in given.items() if each is not None}
        run = np.tile(np.arange(runs), steps) if self.layout == "interleaved" else None
        return ss.trajectories(flat(self.states), run=run, offset=self.offset, **given)

    def certificate(self, **more):
        modes = {} if self.recorded else {"modes": len(self.A)}
        dim = self.A.shape[1]
        subspace = np.eye(dim)[:, : min(1, dim - 1)]
        return ss.certify(self.source(), subspace, **modes, **self.options | more)


def misses_a_mode(certificate, A):
    """Tell whether the certificate is false: some true matrix is in none of its balls."""
    if not certificate.conclusive:
        return False
    distances = np.linalg.norm(A[:, None] - certificate.matrices, 2, axis=(2, 3))
    return bool(distances.min(axis=1).max() > certificate.radius)


def traits_of(seed):
    rng = np.random.default_rng([seed, 7])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows, steps = pick(2_000, 6_000, 20_000, 60_000), pick(10, 50, 400, 2_000)
    return {
        "dim": pick(1, 2, 2, 3, 4, 6, 10),
        "modes": pick(1, 2, 2, 3, 4),
        "inputs": pick(0, 0, 1, 2),
        "offset": pick(False, False, True),
        "runs": rows // steps,
        "steps": steps,
        "dwell": pick(1, 4, 30, 200, "state"),
        "gain": pick(0.5, 0.9, 0.99, 1.0),
        "apart": pick(1.0, 1.0, 0.2, 0.01),
        "noise": pick(1e-5, 1e-3, 0.03, 0.3, 1.0),
        "kind": pick("even", "even", "uneven", "changing", "sensor", "both", "bounded", "none"),
        "margin": pick(1.0, 1.0, 1.2, 2.0),
        "hold": pick(1, 1, 20),
        "feedback": pick(False, False, True),
        "start": pick(0.0, 1.0, 1.0),
        "unit": pick(1.0, 1.0, 1e-6, 1e5),
        "input unit": pick(1.0, 1.0, 1e3),
        "lost": pick(0.0, 0.0, 0.02, "ragged"),
        "type": pick("float64", "float64", "float32"),
        "layout": pick("stacked", "stacked", "interleaved"),
        "recorded": pick(True, True, True, False),
        "memory": 0.0,
        "drift": 0.0,
    }


def honest(seed, **changes):
    """Return a log of random size, units, switching and noise. `changes` fix some traits."""
    traits, rng = traits_of(seed) | changes, np.random.default_rng(seed)
    dim, modes, count, runs, steps = (
        traits[name] for name in ("dim", "modes", "inputs", "runs", "steps")
    )
    A = block_triangular(rng, dim, (dim + 1) // 2, modes, inside=1.0)[0]
    A *= rng.uniform(0.6, 1.0, (modes, 1, 1)) ** np.sign(np.arange(modes))[:, None, None]
    B, b = rng.standard_normal((modes, dim, count)), rng.standard_normal((modes, dim))
    A, B, b = (each[0] + traits["apart"] * (each - each[0]) for each in (traits["gain"] * A, B, b))
    K = -0.3 * np.linalg.pinv(B[0]) @ A[0] * traits["feedback"]
    if max(np.linalg.norm(B @ K, 2, axis=(1, 2)), default=0) > 0.3 or traits["apart"] == 1:
        K *= 0.1

    kind, std = traits["kind"], traits["noise"]
    shape = (runs, steps, dim)
    pushes = std * rng.standard_normal(shape) * (kind not in ("sensor", "none"))
    if kind == "uneven":
        pushes *= np.geomspace(1, 1e-3, dim)
    if kind == "changing":
        pushes *= np.where(np.arange(steps) * 4 // steps % 2, 1.0, 0.25)[:, None]
    if kind == "bounded":
        pushes = std * np.sign(pushes + np.roll(pushes, 1, axis=1)) / np.sqrt(dim)
    errors = std * rng.standard_normal(shape) * (kind in ("sensor", "both"))
    set_points = rng.standard_normal((runs, steps, count))[:, np.arange(steps) // traits["hold"]]
    by_state, forms = traits["dwell"] == "state", rng.standard_normal((dim, modes))
    mode = np.zeros((runs, steps), int)
    if modes > 1 and not by_state:
        mode = dwelling(rng, modes, runs, steps, traits["dwell"] + 0.5)

    x, u = np.empty(shape), np.empty((runs, steps, count))
    x[:, 0] = max(traits["start"], kind in ("sensor", "none")) * rng.standard_normal((runs, dim))
    shrinking = 1 - traits["drift"] * np.linspace(1, 0, runs * steps).reshape(runs, steps)
    for t in range(steps):
        if by_state:
            mode[:, t] = (x[:, t] @ forms).argmax(axis=1)
        u[:, t] = set_points[:, t] + (x[:, t] + errors[:, t]) @ K.T
        if t + 1 < steps:
            q, memory = mode[:, t], traits["memory"]
            pushes[:, t] = memory * pushes[:, t - 1] + np.sqrt(1 - memory**2) * pushes[:, t]
            y = shrinking[:, t, None, None] * A[q] @ x[:, t, :, None] + B[q] @ u[:, t, :, None]
            x[:, t + 1] = y[..., 0] + traits["offset"] * b[q] + pushes[:, t]
    x += errors
    if traits["lost"] == "ragged":
        x[np.arange(steps) > rng.integers(steps // 2, steps, (runs, 1))] = np.nan
    else:
        x[rng.random((runs, steps)) < traits["lost"]] = np.nan

    size = std * traits["margin"] * traits["unit"]
    gaussian = ss.GaussianNoise(size)
    options = {
        "sensor": {"state_noise": gaussian},
        "both": {"state_noise": gaussian, "noise": gaussian},
        "bounded": {"noise": size},
        "none": {},
    }.get(kind, {"noise": gaussian})
    with np.errstate(over="ignore"):
        x, u = (
            each.astype(traits["type"]) for each in (x * traits["unit"], u * traits["input unit"])
        )
    inputs, how = u if count else None, (traits["recorded"], traits["layout"], traits)
    return Case(x, inputs, mode, traits["offset"], options, A, *how)


#: Traits under which the rows give a tight certificate, so that a mistake can make it false.
PLAIN = {"kind": "even", "recorded": True, "apart": 1.0, "type": "float64", "gain": 0.9}
PLAIN |= {"runs": 150, "steps": 400, "noise": 0.3, "feedback": False, "lost": 0.0}


def _plain(seed, **changes):
    traits = traits_of(seed)
    dwell = 4 if traits["dwell"] == "state" else traits["dwell"]
    sizes = {"dim": min(traits["dim"], 4), "modes": max(traits["modes"], 2), "dwell": dwell}
    return honest(seed, **PLAIN | sizes | changes)


def _shifted_modes(rows):
    def mistaken(seed):
        case = _plain(seed)
        return replace(case, mode=np.roll(case.mode, rows, axis=1))

    return mistaken


def _shifted_inputs(rows, columns=slice(None)):
    def mistaken(seed):
        case = _plain(seed, inputs=2)
        case.inputs[..., columns] = np.roll(case.inputs[..., columns], rows, axis=1)
        return case

    return mistaken


def _wrong_labels(seed):
    case = _plain(seed, margin=1.5, apart=0.3)
    wrong = np.random.default_rng(seed).random(case.mode.shape) < 0.05
    return replace(case, mode=(case.mode + wrong) % len(case.A))


def _joined(start):
    return lambda seed: _plain(seed, runs=3000, steps=20, start=start, layout="joined", margin=2.0)


def _padded(fill):
    def mistaken(seed):
        case = _plain(seed, runs=3000, steps=20, margin=2.0)
        for run, length in zip(case.states, np.arange(3000) % 10 + 10, strict=True):
            run[length:] = fill(run[length - 1])
        return case

    return mistaken


def _out_of_range(replacement):
    def mistaken(seed):
        case = _plain(seed, margin=1.2, offset=False, inputs=0)
        first = case.states[..., 0]
        limit = np.quantile(np.abs(first), 0.95)
        first[:] = np.where(np.abs(first) > limit, replacement(first, limit), first)
        return case

    return mistaken


def _sensor(**declared):
    def mistaken(seed):
        case = _plain(seed, kind="both", inputs=0, offset=False, unit=1.0)
        return replace(case, options={k: ss.GaussianNoise(v) for k, v in declared.items()})

    return mistaken


def _hidden_drift(seed):
    traits = {"dim": 2, "modes": 2, "inputs": 0, "offset": False, "steps": 10, "runs": 6000}
    return _plain(seed, **traits, noise=1e-4, drift=2e-4, recorded=False, start=1.0, dwell=1)


#: For each mistake: what makes a log with it, and words of the remedy that should be given.
MISTAKES = {
    "modes a row late": (_shifted_modes(1), "mode column seems to be a row late"),
    "modes a row early": (_shifted_modes(-1), "mode column seems to be a row early"),
    "inputs a row late": (_shifted_inputs(1), "input seems to be a row late"),
    "inputs a row early": (_shifted_inputs(-1), "input seems to be a row early"),
    "one input a row late": (_shifted_inputs(1, 1), "Input 1 (from 0) seems to be a row late"),
    "wrong labels": (_wrong_labels, "labels"),
    "runs joined at zero": (_joined(0.0), "pass run="),
    "runs joined anywhere": (_joined(1.0), "pass run="),
    "padded with zeros": (_padded(np.zeros_like), "zeros pad a run"),
    "padded with the last row": (_padded(np.copy), "holds or pads"),
    "drift": (lambda seed: _plain(seed, drift=0.1), "drifts"),
    "drift of hidden modes": (_hidden_drift, "drifts"),
    "weakly correlated noise": (lambda seed: _plain(seed, memory=0.08), "correlated"),
    "strongly correlated noise": (lambda seed: _plain(seed, memory=0.9), "correlated"),
    "a sensor declared as process noise": (_sensor(noise=0.7), "state_noise="),
    "a sensor louder than declared": (_sensor(noise=0.5, state_noise=0.03), "state_noise="),
    "readings clipped": (_out_of_range(lambda x, limit: np.sign(x) * limit), "piled"),
    "readings out of range missing": (_out_of_range(lambda x, limit: np.nan), "extreme values"),
}
