"""The consensus network of Berger, Jungers and Wang (CDC 2022), at the paper's full size."""

import switchspan as ss

system = ss.examples.consensus()

# The paper's steps: solve its program on a few rows, then certify the kernel on many others.
candidate = ss.discover(system, samples=2000, route="program", rng=0)
certificate = ss.certify(system, candidate, modes=3, samples=247_122_000, method="paper", rng=0)
print(certificate)
print(f"\ncoupling/gamma = {certificate.coupling / certificate.gamma:.4f}\n")

# Left to choose its method, switchspan proves more from 2000 queries.
print(ss.consensus_groups(system, modes=3, rng=0))
