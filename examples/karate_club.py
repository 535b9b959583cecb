"""Recover the two factions of Zachary's karate club (1977) from logged opinions alone.

After the split, members talk only within their own club, and each friendship is active in one of
four hidden situations. Needs networkx and matplotlib.
"""

import networkx as nx
import numpy as np

import switchspan as ss

club = nx.karate_club_graph()
side = nx.get_node_attributes(club, "club")
rng = np.random.default_rng(0)
situations = [nx.empty_graph(club) for _ in range(4)]
for one, other in club.edges:
    if side[one] == side[other]:
        situations[rng.integers(4)].add_edge(one, other)

# From here on, only the rows are known.
x, y = ss.network_system(situations).sample(100_000, rng=0)
result = ss.consensus_groups((x, y), modes=4)
print(result)
result.plot().figure.savefig("karate_club.png", dpi=130)
