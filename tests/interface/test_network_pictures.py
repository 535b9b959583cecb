"""Pictures of networks show the right edges, and can be read."""

import itertools

import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist, pdist

from switchspan.results.plots.networks import plot_network

KARATE = nx.to_numpy_array(nx.karate_club_graph())
FLORENCE = nx.florentine_families_graph()
FLORENCE.add_node("Pucci")


def drawn(groups, weights, names=None, size=(6.4, 4.8), **options):
    ax = Figure(size, layout="constrained").subplots()
    names = range(sum(map(len, groups))) if names is None else names
    assert plot_network(ax, "Title", groups, names, weights, "Caption.", **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def last(ax, kind):
    return [each for each in ax.collections if type(each) is kind][-1]


def places(ax):
    return np.asarray(last(ax, EllipseCollection).get_offsets())


def nodes_at(ax, points):
    return cdist(points, places(ax)).argmin(axis=1).tolist()


def edges(ax):
    return [tuple(nodes_at(ax, line[[0, -1]])) for line in last(ax, LineCollection).get_segments()]


def assert_legible(ax):
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    if not ax.images:
        centres = ax.transData.transform(places(ax))
        across = last(ax, EllipseCollection).get_widths()[0] * ax.transData.get_matrix()[0, 0]
        assert len(boxes) == len(centres) and pdist(centres).min(initial=np.inf) > across
        for node, box in enumerate(boxes):
            others = np.delete(centres, node, axis=0)
            assert (np.hypot(*(np.clip(others, box.min, box.max) - others).T) > across / 2).all()


@pytest.mark.parametrize(
    ("groups", "weights", "names"),
    [
        ([range(15), [15]], nx.to_numpy_array(FLORENCE), list(FLORENCE)),
        ([range(34)], KARATE, None),
        ([range(12)], np.ones((12, 12)), [f"Substation {n} of the far north" for n in range(12)]),
        ([range(9), range(9, 14), [14], [15]], None, list(FLORENCE)),
        ([[0]], np.ones((1, 1)), ["alone"]),
        (np.split(np.arange(70), [1, 3, 5, 30, 69]), np.eye(70, k=1) * np.arange(70), None),
    ],
)
def test_labels_cover_neither_labels_nor_nodes_at_any_size(groups, weights, names):
    ax = drawn([list(group) for group in groups], weights, names)
    assert_legible(ax)
    ax.figure.set_size_inches(4, 5)
    ax.figure.draw_without_rendering()
    assert_legible(ax)


@pytest.mark.parametrize(("count", "known"), [(4, True), (70, True), (70, False)])
def test_names_stay_text(count, known):
    names = [f"$\\bad{{{node}$" for node in range(count)]  # As mathematics, this cannot be drawn.
    ax = drawn([list(range(count))], np.eye(count, k=1) if known else None, names)
    assert any(names[0] in text.get_text() for text in [*ax.texts, *ax.get_yticklabels()])


def test_long_names_are_shortened_only_if_they_stay_distinct():
    ends, middles = ["a" * 40 + "1", "a" * 40 + "2"], [f"{'a' * 20}{n}{'a' * 20}" for n in (1, 2)]
    assert [text.get_text()[-16:] for text in drawn([[0, 1]], None, ends).texts] == [
        "…" + name[-15:] for name in ends
    ]
    assert [text.get_text() for text in drawn([[0, 1]], None, middles).texts] == middles


def test_arrows_point_at_the_speaker_and_opposition_is_dashed():
    weights = np.eye(4)
    weights[[0, 1, 2, 2, 3], [1, 0, 1, 3, 2]] = 1, 1, 1, 1, -1
    ax = drawn([[0, 1, 2], [3]], weights)
    lines = last(ax, LineCollection)
    dashed = [dashes is not None for _, dashes in lines.get_linestyles()]
    expected = {(0, 1): False, (2, 1): False, (2, 3): False, (3, 2): True}
    assert dict(zip(edges(ax), dashed, strict=True)) == expected
    tips = [path.vertices[0] for path in last(ax, PolyCollection).get_paths()]
    assert nodes_at(ax, tips) == [1, 3, 2]
    there, back = lines.get_segments()[2:]
    assert np.abs(there - back[::-1]).max() > 5
    assert all(words in ax.get_xlabel() for words in ("Caption.", "arrow", "Dashes"))


def test_the_layout_follows_the_graph_and_is_always_the_same():
    lattice = nx.grid_2d_graph(4, 6)
    weights = nx.to_numpy_array(lattice)
    first, second = (places(drawn([list(range(24))], weights)) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert np.corrcoef(pdist(first), pdist(list(lattice)))[0, 1] > 0.95


def test_one_mode_is_drawn_at_the_places_of_the_whole_network():
    mode = np.eye(34)
    mode[0, 2] = mode[2, 0] = 0.5
    whole, one = (drawn([list(range(34))], each, layout_from=KARATE) for each in (KARATE, mode))
    np.testing.assert_array_equal(places(one), places(whole))
    assert edges(one) == [(0, 2)] and len(edges(whole)) == 78


def test_a_matrix_is_ordered_by_group_and_then_by_community():
    clique = np.random.default_rng(0).permutation(80) // 20
    weights = (clique[:, None] == clique) * 1.0
    weights[np.argmax(clique == 0), np.argmax(clique == 3)] = -1
    groups = [np.flatnonzero(clique < 3).tolist(), np.flatnonzero(clique == 3).tolist()]
    ax = drawn(groups, weights)
    image = ax.images[-1].get_array()
    red = image[..., 0] > 0
    blocks = np.kron(np.eye(4), np.ones((20, 20))) - np.eye(80)
    np.testing.assert_array_equal(image[..., 3] - red, blocks)
    assert red.sum() == red[:60, 60:].sum() == 1 and "Rings" in ax.get_xlabel()
    one = drawn(groups, np.minimum(weights, 0), layout_from=weights).images[-1].get_array()
    np.testing.assert_array_equal(one[..., 3], red)


def test_one_edge_among_a_thousand_nodes_still_shows():
    weights = np.zeros((1001, 1001))
    weights[0, 1000] = 1e-6
    image = drawn([list(range(500)), list(range(500, 1001))], weights).images[-1].get_array()
    assert image[..., 3].sum() == 1 and len(image) < 300


def test_many_nodes_without_edges_show_the_sizes_of_the_groups():
    ax = drawn([list(range(10)), list(range(10, 60)), *([node] for node in range(60, 80))], None)
    assert [bar.get_width() for bar in ax.patches] == [50, 10] + [1] * 14
    assert "Not shown: 6 more" in ax.get_xlabel()


def test_a_long_title_stays_on_the_page():
    title = "2 groups among 34 nodes.\nConnected: proved. Disconnected: proved. " + "More. " * 9
    ax = plot_network(None, title, [list(range(34))], range(34), KARATE, "Edges.")
    ax.figure.draw_without_rendering()
    assert ax.get_tightbbox().y0 >= 0 and ax.get_tightbbox().y1 <= ax.figure.bbox.y1
