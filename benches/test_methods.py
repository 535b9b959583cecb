"""The coupling that each method certifies, against N and n, where the true coupling is 0."""

import switchspan as ss
from support import triangular

METHODS = ("paper", "sharp", "probe", "cover")
# Past a million rows, "probe" and "cover" only wait: they are at rounding error long before.
SIZES = {10**4: METHODS, 10**6: METHODS, 10**8: METHODS[:2]}


def test_which_method(capsys):
    lines = ["| n | N | " + " | ".join(METHODS) + " |", "|---:" * 6 + "|"]
    for dim in (4, 8, 16, 40):
        matrices, basis = triangular(dim, 2, 3)
        system = ss.SwitchedSystem(matrices)
        for samples, methods in SIZES.items():
            couplings = dict.fromkeys(METHODS, "")
            for method in methods:
                found = ss.certify(system, basis, modes=3, method=method, samples=samples, rng=0)
                assert found.conclusive
                couplings[method] = f"{found.coupling:.2g}"
            lines.append(f"| {dim} | {samples:,} | " + " | ".join(couplings.values()) + " |")
    with capsys.disabled():
        print("\n\n" + "\n".join(lines))
