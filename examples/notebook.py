# %% [markdown]
# # From a file to tables and a plot
#
# Run this with `python notebook.py`, or cell by cell: VS Code, Spyder and PyCharm open it as a notebook, and
# so does Jupyter with Jupytext. It needs no server. Put your own file in `FILE`, and its wearer in `WEARER`.

# %%
import numpy as np

import kinelive

FILE = None  # such as "participant-01.cwa"
WEARER = {"site": "lumbar", "mass_kg": 67, "height_cm": 175}

# %% [markdown]
# Without a file, we make one up: a minute's standing, two of walking, three of running and one of walking.
# The sensor drops out for 20 s of the run.

# %%
if FILE is None:
    t_s = np.arange(0, 420, 0.01)
    walking = 1 + 0.3 * np.sin(2 * np.pi * 1.8 * t_s)
    step = 2.8 * t_s % 1  # 168 steps a minute, with the foot on the ground for 70 % of each
    running = np.where(step < 0.7, np.pi / 1.4 * np.sin(np.pi * step / 0.7), 0)
    up = np.select([t_s < 60, t_s < 180, t_s < 360], [1, walking, running], walking)
    forward = 0.4 * (np.roll(up, 10) - 1)
    sideways = np.select([t_s < 60, t_s < 180, t_s < 360], [0, 0.9, 1.4], 0.9)
    acc = np.column_stack([forward, up, 0.1 * np.sin(2 * np.pi * sideways * t_s)])
    acc += np.random.default_rng(0).normal(0, 0.01, acc.shape)
    rows = np.column_stack([t_s, acc])[(t_s < 260) | (t_s >= 280)]
    FILE = "simulated.csv"
    np.savetxt(FILE, rows, fmt="%.3f", delimiter=",", header="time,x,y,z", comments="")

# %% [markdown]
# ## Read
#
# The format, rate and unit are detected, and the notes say how. Keywords such as `fs_hz=100` override them.

# %%
data = kinelive.read(FILE)
print(data, *data.notes, sep="\n")
print(f"The median magnitude is {np.median(np.linalg.norm(data.acc, axis=1)):.2f} g.")

# %% [markdown]
# ## Analyse
#
# For a file of several days, pass `FILE` itself: it is then read piece by piece.

# %%
analysis = kinelive.analyze(data, **WEARER)
print(analysis)

# %% [markdown]
# ## Tables
#
# An epoch is 5 s. An unknown value is NaN, so it stays out of a mean.

# %%
epochs = analysis.to_pandas("epochs")
print(epochs.groupby("intensity")[["enmo_mg", "met", "cadence_spm"]].mean().round(1))

# %%
steps = analysis.to_pandas("steps")
for key in ("cadence_spm", "contact_s", "kvert_kn_m"):
    field = kinelive.fields()[key]
    print(f"{field.label} in running: {steps.loc[steps['gait'] == 'running', key].median():.3g} {field.unit}")

# %% [markdown]
# ## Plot
#
# A notebook shows the plot below the cell. The saved page opens in any browser, without the internet.

# %%
analysis.plot("enmo_mg", "cadence_spm", "contact_s", save="analysis.html")
