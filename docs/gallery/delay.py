from pathlib import Path

import matplotlib.pyplot as plt

from stefan_sweep import Problem, limit, m1_distance

model = {"density": "point:x=0.5", "alpha": 1, "horizon": 0.2}
prompt = limit(Problem(**model))

figure, axes = plt.subplots(figsize=(5, 3), layout="constrained")
axes.plot(prompt.t, prompt.loss, "k", label="no delay")
for delay in (1e-4, 1e-3, 1e-2):
    late = limit(Problem(**model, delay=delay))
    print(f"delay {delay:g}: M1 distance {m1_distance(late, prompt):.3g}")
    axes.plot(late.t, late.loss, label=f"d = {delay:g}")
axes.set(xlabel="time t", ylabel="loss L")
axes.legend()
folder = Path("results-gallery/delay")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "delay.png", dpi=200)
