"""Stripes grow out of the noise in Schnakenberg's reactions. How far apart are they?"""

import matplotlib.pyplot as plt
import numpy as np

import atrm

# u' = a - u + u²v and v' = b - u²v, where a concentration of 1 stands for `scale` molecules per length.
a, b, Du, Dv, scale, length = 0.1, 0.9, 0.5, 10, 100, 80
u, v = a + b, b / (a + b) ** 2  # the uniform steady state
model = atrm.Model(
    size=[length],
    boundaries="periodic",
    diffusion={"U": Du, "V": Dv},
    reactions=[
        atrm.Reaction("0 -> U", a * scale),
        atrm.Reaction("0 -> V", b * scale),
        atrm.Reaction("U -> 0", 1),
        atrm.Reaction("2 U + V -> 3 U", 1 / scale**2),
    ],
    initial=[atrm.Fill("U", concentration=u * scale), atrm.Fill("V", concentration=v * scale)],
)
runs = [atrm.simulate(model, atrm.Lattice(h=1), times=np.linspace(0, 20, 41), seed=seed) for seed in range(8)]

stripes = np.arange(1, length // 2 + 1)
power = np.array([np.abs(np.fft.rfft(run.profile.sel(species="U")[-1])[1:]) ** 2 for run in runs])
found = stripes[power.argmax(axis=1)]
measured, error = found.mean(), found.std(ddof=1) / np.sqrt(len(found))

# Linear theory: the rate at which a small wave grows, with second differences for diffusion on the lattice.
jacobian = np.array([[2 * u * v - 1, u**2], [-2 * u * v, -(u**2)]])
n = np.linspace(0, 25, 501)
growth = [np.linalg.eigvals(jacobian - k**2 * np.diag([Du, Dv])).real.max() for k in 2 * np.sin(np.pi * n / length)]
theory = n[np.argmax(growth)]
print(f"Stripes: {measured:.1f} ± {error:.1f}. The fastest-growing wave has {theory:.1f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
atrm.plot.kymograph(runs[0], species="U", ax=axes[0])
axes[1].bar(
    stripes, power.mean(axis=0) / power.mean(axis=0).max(), label=f"power: peak at {measured:.1f} ± {error:.1f}"
)
axes[1].plot(n, growth / max(growth), "k--", linewidth=1, label=f"growth rate, theory: peak at {theory:.1f}")
axes[1].set(xlabel="number of stripes", ylabel="relative to the highest", xlim=(0, 25), ylim=(0, 1.4))
axes[1].legend()
figure.savefig("turing.png")
