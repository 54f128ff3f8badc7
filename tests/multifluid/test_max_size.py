"""--max-size cuts no finer than the size needs, and --keep-spokes leaves no vertex alone."""

import itertools

import pytest

import fluidspark
from tests.graphs import cliques, groups_of, labels_of, on_both_routes, public_graph, run
from tests.trees import check_hierarchy


@on_both_routes
@pytest.mark.parametrize(("largest", "pieces"), [(59, 2), (35, 2), (25, 3), (14, 5)])
@pytest.mark.parametrize("density", [0.5, 1])
def test_a_group_with_no_seam_is_cut_into_as_few_pieces_as_fit(route, largest, pieces, density):
    rows = [
        *map(tuple, cliques([60] * 10, density)[0].values.tolist()),
        *itertools.pairwise(range(0, 600, 60)),
    ]
    result = run(rows, max_size=largest, **route)
    assert result.summary["largest_community_size"] <= largest
    assert result.summary["communities"] == 10 * pieces


@on_both_routes
def test_spokes_stay_with_their_hub_if_asked(route):
    rows = [(hub, 100 * hub + spoke) for hub in (1, 2, 3) for spoke in range(40)] + [(1, 2), (2, 3)]
    assert run(rows, max_size=10, **route).summary["communities"] > 90
    result = run(rows, max_size=10, keep_spokes=True, blocks=3, **route)
    assert groups_of(labels_of(result)) <= check_hierarchy(result, rows)
    assert result.communities["size"].tolist() == [41] * 3
    with pytest.raises(fluidspark.InputError, match="give that too"):
        run(rows, keep_spokes=True)


def test_on_a_real_graph_with_hubs_few_leaves_are_over_the_size_and_none_is_alone(data):
    sizes = run(public_graph(data, "jdk-classes")[0], max_size=50, keep_spokes=True).communities
    assert sizes.query("size == 1 and external_edges > 0").empty and (sizes["size"] > 50).mean() < 0.1
