"""Molecules start at the closed end of a tube. When does each first reach the other end?"""

import matplotlib.pyplot as plt
import numpy as np

import atrm

length, D, count = 10, 5, 50_000  # µm, µm²/s
model = atrm.Model(
    size=[f"{length} um"],
    boundaries=[("reflect", "absorb")],
    diffusion={"A": D},
    initial=[atrm.Fill("A", count, x=(0, 0))],
)
edges = np.linspace(0, 150, 301)
run = atrm.simulate(model, atrm.Particles(dt="0.1 s"), times=edges, seed=1)

arrivals, t = np.diff(run.absorbed.sel(species="A")), (edges[1:] + edges[:-1]) / 2
measured = np.average(t, weights=arrivals)
error = np.sqrt(np.average((t - measured) ** 2, weights=arrivals) / count)
theory = length**2 / (2 * D)
print(f"Mean first-passage time: {measured:.2f} ± {error:.2f} s. Theory: {theory:.2f} s")

n = np.arange(50)[:, None]
rates = D * ((n + 0.5) * np.pi / length) ** 2
exact = np.sum(4 * (-1) ** n / ((2 * n + 1) * np.pi) * rates * np.exp(-rates * t), axis=0)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
atrm.plot.kymograph(run.sel(time=slice(1, 20)), ax=axes[0])
axes[1].stairs(arrivals / count / np.diff(edges), edges, fill=True, label=f"simulated: {measured:.2f} ± {error:.2f} s")
axes[1].plot(t, exact, "k--", linewidth=1, label=f"theory: {theory:.2f} s")
axes[1].set(xlabel="first-passage time (s)", ylabel="probability density (1/s)", xlim=(0, 40))
axes[1].legend(title="mean")
figure.savefig("first_passage.png")
