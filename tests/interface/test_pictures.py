"""Pictures show the result's own numbers, and render."""

import sys

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import switchspan as ss
from support import OPINION

CONSENSUS, SIGNED = ss.examples.consensus(), ss.examples.opinion()


def drawn(plot):
    figure = Figure()
    ax = figure.subplots()
    assert plot(ax) is ax
    figure.draw_without_rendering()
    return ax


def words(ax):
    return " ".join(text.get_text() for text in ax.findobj(Text))


NAMED = ss.network_system([nx.Graph([("$\\bad{$", "b"), ("c", "d")])])
PICTURES = {
    "rank 2 chosen": lambda: ss.discover(CONSENSUS, samples=2000, rng=0),
    "was not solved": lambda: ss.Candidate(OPINION),
    "≤ 0.3334": lambda: ss.certify(SIGNED, OPINION, modes=3, rng=0),
    "Inconclusive": lambda: ss.certify(SIGNED, OPINION, modes=3, samples=2),
    "drift ≤": lambda: ss.analyze(SIGNED, modes=3, rng=0),
    "Disconnected: proved": lambda: ss.consensus_groups(CONSENSUS, modes=3, rng=0),
    "$\\bad{$": lambda: ss.consensus_groups(NAMED, modes=1, rng=0),
    "Dashes are opposition": lambda: ss.stable_opinion(SIGNED, modes=3, rng=0),
    "signs conflict": lambda: ss.stable_opinion(
        ss.network_system([-np.ones((3, 3))]), modes=1, rng=0
    ),
    "Stable: every": lambda: ss.certify_stability(
        ss.SwitchedSystem(SIGNED.matrices / 2), modes=3, rng=0
    ),
    "sharp paper probe cover": lambda: ss.plan(SIGNED, modes=3, subspace=OPINION, rng=0),
}


@pytest.mark.parametrize("phrase", PICTURES)
def test_every_result_draws_and_shows_as_a_table(phrase):
    result = PICTURES[phrase]()
    assert phrase in words(drawn(result.plot))
    assert result._repr_html_().startswith("<table")


def test_the_risk_curve_passes_through_the_published_table():
    rows, risks = drawn(lambda ax: ss.plots.risk_curves(ax, k=[1])).lines[0].get_data()
    at_table = np.exp(np.interp(np.log([184, 12132]), np.log(rows), np.log(risks)))
    np.testing.assert_allclose(at_table, [2**-4, 2**-10], rtol=0.01)


def test_the_cone_curve_in_three_dimensions_is_archimedes():
    eta, cosines = drawn(lambda ax: ss.plots.cone_curves(ax, dims=[3])).lines[0].get_data()
    np.testing.assert_allclose(cosines, 1 - 2 * eta, atol=1e-9)


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        ss.Candidate(OPINION).plot()


@pytest.mark.parametrize("logged", [True, False])
def test_the_names_of_modes_stay_text(logged):
    x, names = np.random.default_rng(0).standard_normal((40, 2)), ["$5_$10", "$5-$10"] * 20
    runs, mode = np.stack([x, x / 2], axis=1), np.column_stack([names, names])
    source = ss.trajectories(runs, mode=mode) if logged else ss.pairs(x, x / 2, mode=names)
    ax = ss.fit_modes(source).plot()
    ax.figure.canvas.draw()
    assert not any(text.get_parse_math() for text in ax.get_legend().get_texts())
