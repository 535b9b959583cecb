"""Find and certify invariant subspaces of black-box switched linear systems.

The names in ``__all__`` are the public interface; the modules that hold them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import examples as examples
    from . import plots as plots
    from .discovery.lyapunov.fit import InfeasibleError as InfeasibleError
    from .discovery.lyapunov.fit import LyapunovFit as LyapunovFit
    from .discovery.lyapunov.fit import fit_lyapunov as fit_lyapunov
    from .discovery.modes.fit import ModeFit as ModeFit
    from .discovery.modes.fit import fit_modes as fit_modes
    from .discovery.subspaces.discover import discover as discover
    from .maths.bounds import holdout_risk as holdout_risk
    from .maths.bounds import scenario_risk as scenario_risk
    from .model.noise import GaussianNoise as GaussianNoise
    from .model.sampling import Box as Box
    from .model.switching import Bursts as Bursts
    from .model.switching import Dwell as Dwell
    from .model.switching import Markov as Markov
    from .model.switching import Transitions as Transitions
    from .questions.analysis import Analysis as Analysis
    from .questions.analysis import analyze as analyze
    from .questions.certify import certify as certify
    from .questions.certify import summarize as summarize
    from .questions.networks.consensus import consensus_groups as consensus_groups
    from .questions.networks.groups import ConsensusGroups as ConsensusGroups
    from .questions.networks.opinion import StableOpinion as StableOpinion
    from .questions.networks.opinion import stable_opinion as stable_opinion
    from .questions.planning import Plan as Plan
    from .questions.planning import plan as plan
    from .questions.planning import samples_needed as samples_needed
    from .questions.radius import JointSpectralRadius as JointSpectralRadius
    from .questions.radius import joint_spectral_radius as joint_spectral_radius
    from .questions.same_rows import certify_same_rows as certify_same_rows
    from .questions.stability import Stability as Stability
    from .questions.stability import certify_stability as certify_stability
    from .questions.summary import Summary as Summary
    from .questions.summary import merge as merge
    from .questions.triangular import Triangularization as Triangularization
    from .questions.triangular import triangularize as triangularize
    from .results.blocks import BlockDecomposition as BlockDecomposition
    from .results.blocks import block_decompose as block_decompose
    from .results.candidate import Candidate as Candidate
    from .results.certificate import Certificate as Certificate
    from .sources.files.dataset import open_data as open_data
    from .sources.logs.trajectories import trajectories as trajectories
    from .sources.pairs import pairs as pairs
    from .sources.simulators.blackbox import BlackBox as BlackBox
    from .sources.simulators.networks import network_system as network_system
    from .sources.simulators.system import SwitchedSystem as SwitchedSystem
    from .sources.writing import write_shards as write_shards

# Names load on first use, so that `switchspan --help` need not wait for NumPy and SciPy.
_HOMES = {
    "questions.analysis": ["Analysis", "analyze"],
    "questions.networks.consensus": ["consensus_groups"],
    "questions.networks.groups": ["ConsensusGroups"],
    "questions.networks.opinion": ["StableOpinion", "stable_opinion"],
    "questions.planning": ["Plan", "plan", "samples_needed"],
    "questions.same_rows": ["certify_same_rows"],
    "questions.stability": ["Stability", "certify_stability"],
    "questions.radius": ["JointSpectralRadius", "joint_spectral_radius"],
    "questions.triangular": ["Triangularization", "triangularize"],
    "results.blocks": ["BlockDecomposition", "block_decompose"],
    "maths.bounds": ["holdout_risk", "scenario_risk"],
    "model.noise": ["GaussianNoise"],
    "model.sampling": ["Box"],
    "model.switching": ["Bursts", "Dwell", "Markov", "Transitions"],
    "results.candidate": ["Candidate"],
    "results.certificate": ["Certificate"],
    "questions.certify": ["certify", "summarize"],
    "questions.summary": ["Summary", "merge"],
    "discovery.subspaces.discover": ["discover"],
    "discovery.lyapunov.fit": ["InfeasibleError", "LyapunovFit", "fit_lyapunov"],
    "discovery.modes.fit": ["ModeFit", "fit_modes"],
    "sources.simulators.blackbox": ["BlackBox"],
    "sources.files.dataset": ["open_data"],
    "sources.logs.trajectories": ["trajectories"],
    "sources.pairs": ["pairs"],
    "sources.writing": ["write_shards"],
    "sources.simulators.networks": ["network_system"],
    "sources.simulators.system": ["SwitchedSystem"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["examples", "plots"]
__all__ += sorted(_HOME_OF)
__version__: str


def __getattr__(name: str) -> object:
    if name in ("examples", "plots"):
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("._core", __name__).__version__
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOME_OF[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
