# %% [markdown]
# # 1. A second chapter
#
# ## Plain sums

# %% tags=["parameters"]
SEED = 1

# %%
total = 20 + 22
print("seed", SEED, flush=True)
print("total", total)
