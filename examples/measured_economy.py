"""An estimate from measured data, and why it is no proof.

Do shocks to inflation, unemployment and interest rates die out? These are 203 quarters of the
United States, 1959 to 2009, from the Federal Reserve Bank of St. Louis and the Bureau of Labor
Statistics (public domain, compiled by Skipper Seabold). One linear mode fades by about 4% a
quarter, but the interval reaches past 1, and trusts that one law held for fifty years. So few rows
prove nothing. Needs statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import macrodata

import switchspan as ss

table = macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]]
result = ss.certify_stability(ss.trajectories(table.to_numpy(), offset=True), modes=1)
print(result)
rate = result.estimate
assert not result.stable and not result.unstable
assert rate.low < rate.value < 1 < rate.high

quarters, ax = np.arange(5), plt.subplots(figsize=(6.4, 3.6), layout="constrained")[1]
ax.fill_between(quarters, rate.low**quarters, rate.high**quarters, alpha=0.2, label="95% interval")
ax.plot(quarters, rate.value**quarters, "--", label="estimate")
ax.set(title="Estimate, not proved", xlabel="quarters", ylabel="size of the slowest shock")
ax.set_xticks(quarters)
ax.legend(loc="upper left")
ax.figure.savefig("measured_economy.png")
