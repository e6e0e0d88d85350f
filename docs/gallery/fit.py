from pathlib import Path

import numpy as np
import pandas as pd

from stefan_sweep import Problem, calibrate, simulate

folder = Path("results-gallery/fit")
folder.mkdir(parents=True, exist_ok=True)

# Synthetic data: one system of 5,000 banks with α = 2 and a drift of 0.1, counted 20 times.
start = "uniform:low=0.5,high=1.5"
system = simulate(Problem(start, 2, 1, drift=0.1), 10_000, particles=5000, scheme="bridge")
t = np.arange(1, 21) / 20
defaults = np.diff(5000 * system.loss.sel(t=t), prepend=0).round()
pd.DataFrame({"t": t, "defaults": defaults}).to_csv(data := folder / "synthetic.csv", index=False)

vary = {"alpha": (0, 3), "drift": (-1, 1)}
print(calibrate(Problem(start, 1, 1), data, vary, population=5000, plot=folder / "fit.png"))
