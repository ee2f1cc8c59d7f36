"""Bleach a disc of a membrane, and recover the diffusion constant from the return of the fluorescence."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit
from scipy.special import i0e, i1e

import atrm

theory, radius, density = 0.5, 1.0, 500  # µm²/s, µm, molecules/µm²
model = atrm.Model(
    size=("10 um", "10 um"),
    diffusion={"GFP": theory},
    initial=[atrm.Fill("GFP", concentration=density)],
    changes=[atrm.Change(time=0, remove="GFP", where=atrm.Ball((5, 5), radius))],
)
method = atrm.Particles(dt="0.1 s")  # free diffusion is exact at any step
times = np.linspace(0.1, 4, 40)


def recovery(seed):
    """The molecules in the disc at each time, as a share of those before the bleach."""
    sim, counts = atrm.Simulation(model, method, seed), []
    for time in times:
        sim.advance(time)
        counts.append(np.sum(np.hypot(*(sim.positions("GFP") - 5).T) < radius))
    return np.array(counts) / (density * np.pi * radius**2)


def soumpasis(t, D):
    u = radius**2 / (2 * D * t)
    return i0e(u) + i1e(u)


curves = [recovery(seed) for seed in range(16)]
fits = [curve_fit(soumpasis, times, curve, p0=1, bounds=(0, np.inf))[0].item() for curve in curves]
measured, error = np.mean(fits), np.std(fits, ddof=1) / np.sqrt(len(fits))
print(f"Fitted D: {measured:.3f} ± {error:.3f} µm²/s. The model's: {theory} µm²/s")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
run = atrm.simulate(model, method, times=[0.1], seed=0, bin_width="0.25 um", field=True)
atrm.plot.field(run, ax=axes[0])
axes[1].plot(times, np.mean(curves, axis=0), ".", label=f"simulated: D = {measured:.3f} ± {error:.3f} µm²/s")
axes[1].plot(times, soumpasis(times, theory), "k--", linewidth=1, label=f"theory: D = {theory} µm²/s")
axes[1].set(xlabel="time since the bleach (s)", ylabel="share recovered", ylim=(0, 1))
axes[1].legend()
figure.savefig("frap.png")
