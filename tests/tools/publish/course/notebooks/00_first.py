# %% [markdown]
# # 0. A first chapter
#
# It leads to [the second](01_second.ipynb#Plain-sums), and to [a manual](../docs/course/cli.md).
#
# $$
# W = W_q
# + \frac{1}{\mu}
# $$

# %% tags=["parameters"]
import pandas as pd

from qlib import Erlang, plots
from qlib.notebook import escape, figure, named, say, table

SEED = 0  # any whole number
SHAPE = 0.6  # below 1
LOADS = (0.5, 0.9)
ARRIVALS = Erlang(k=3, mean=1)
LABEL = "plain"

# %% [markdown]
# ## Results for $c = 1$

# %%
say(f"The shape is {named('shape', SHAPE, '.2f')} and the seed {SEED}.", name="setting")
say(f"- The scv is {named('scv', ARRIVALS.scv, '.3f')}.\n- That is all.", name="findings")
say(f"Label: {named('label', escape(LABEL))}")

# %%
waits = [load / (1 - load) for load in LOADS]
table(pd.DataFrame({r"$\rho$": LOADS, "Wait, exact": waits, "Label": LABEL}), name="waits")

# %%
plots.subplots(height=2).plot(LOADS, waits)
figure('A line that rises "steeply"', name="curve")

# %% [markdown] tags=["hint"]
# **Hint.** Add.

# %% [markdown] tags=["solution"]
# **Solution.** Like this.

# %% tags=["solution"]
print(1 + 1)
