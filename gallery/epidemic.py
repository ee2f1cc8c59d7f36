"""An infection spreads as a ring through hosts that stay put. What share of them does it reach?"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import lambertw

import atrm

side, density = 26, 800


def outbreak(R0, seed):
    """R0 is the number that one case infects, while all around it are susceptible."""
    model = atrm.Model(
        size=(side, side),
        diffusion={"S": 0, "I": 1},
        reactions=[atrm.Reaction("S + I -> 2 I", R0 / density), atrm.Reaction("I -> 0", 1)],
        initial=[atrm.Fill("S", concentration=density), atrm.Fill("I", 50, where=atrm.Ball((13, 13), 1))],
    )
    # The susceptible are always a lattice. The infected are particles wherever they are few.
    method = atrm.Mosaic(h=1, dt=0.01, c_max={"S": 0, "I": 80})
    return atrm.simulate(model, method, times=[6, 40], seed=seed, field=True)


def final_size(R0):
    """The root of z = 1 - exp(-R0 z)."""
    return 1 + lambertw(-R0 * np.exp(-R0)).real / R0


R0, hosts = np.array([2, 2.5, 3]), density * side**2
runs = [outbreak(value, seed) for seed, value in enumerate(R0)]
measured = np.array([1 - run.total.sel(species="S", time=40).item() / hosts for run in runs])
theory = z = final_size(R0)
error = np.sqrt(z * (1 - z) * (1 + R0**2 * (1 - z)) / hosts) / (1 - R0 * (1 - z))  # of one well-mixed outbreak
for row in zip(R0, measured, error, theory, strict=True):
    print("R0 = {}: {:.4f} ± {:.4f} were infected. Theory: {:.4f}".format(*row))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
atrm.plot.field(runs[-1], time=6, species="I", ax=axes[0])
axes[1].plot(R0, measured, "o", label="simulated")
axes[1].plot(fine := np.linspace(1.01, 3.2), final_size(fine), "k--", linewidth=1, label="theory")
axes[1].set(xlabel="R₀", ylabel="share ever infected", ylim=(0, 1))
axes[1].legend()
figure.savefig("epidemic.png")
