"""The signed network of Berger, Jungers and Wang (CDC 2022), at the paper's full size."""

import switchspan as ss

system = ss.examples.opinion()

# The paper's method says where a stable opinion must lie, if there is one.
print(ss.stable_opinion(system, modes=3, method="paper", samples=8_142_000, rng=0), end="\n\n")

# The default method also proves that there is one.
print(ss.stable_opinion(system, modes=3, rng=0))
