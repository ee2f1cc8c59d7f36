"""Bicoid is made at the front of a fly's embryo, diffuses and decays. How far does its gradient reach?"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit

import atrm

model = atrm.Model(
    size=("500 um", "4 um", "4 um"),  # a column along the embryo
    diffusion={"Bcd": "3 um^2/s"},
    reactions=[atrm.Reaction("Bcd -> 0", "0.02 /min")],
    sources=[atrm.Source("Bcd", flux="1 molecule/um^2/s")],
)
# A lattice where there is over 5 nM, and particles in the sparse tail.
method = atrm.ATRM(h="10 um", dt="5 s", interface=0, c_max="5 nM", delta_c="2 nM", coupling="matched")
run = atrm.simulate(model, method, times=["10 h"], seed=1)  # twelve lifetimes: the gradient is steady

# The model and the results hold µm, s and molecules.
D, k, flux, length = model.diffusion["Bcd"], model.reactions[0].rate, model.sources[0].flux, model.size[0]
x, profile = run.x.values, run.profile.values.ravel()


def steady(x, reach, height):
    return height * np.cosh((length - x) / reach) / np.sinh(length / reach)


theory = np.sqrt(D / k)
exact = steady(x, theory, flux * theory / D)
noise = np.sqrt(exact / (10 * 4 * 4))  # the count in a bin is Poisson
(measured, height), covariance = curve_fit(steady, x, profile, p0=(50, 10), sigma=noise, absolute_sigma=True)
error = np.sqrt(covariance[0, 0])
print(f"Decay length: {measured:.1f} ± {error:.1f} µm. Theory: {theory:.1f} µm")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
atrm.plot.profile(run, ax=axes[0])
axes[0].plot(x, exact, "k--", linewidth=1)
nanomolar = 0.6022  # molecules/µm³
axes[1].semilogy(x, profile / nanomolar, ".", label=f"simulated: λ = {measured:.1f} ± {error:.1f} µm")
axes[1].semilogy(x, exact / nanomolar, "k--", linewidth=1, label=f"theory: λ = {theory:.1f} µm")
axes[1].set(xlabel="x (µm)", ylabel="Bicoid (nM)")
axes[1].legend()
figure.savefig("bicoid.png")
