"""A channel joins a bath at 1 µM to a sink. How many molecules get through?"""

import matplotlib.pyplot as plt
import numpy as np

import atrm

model = atrm.Model(
    size=("10 um", "2 um", "2 um"),
    boundaries=[("reflect", "absorb"), "reflect", "reflect"],
    diffusion={"A": "10 um^2/s"},
    sources=[atrm.Bath("A", concentration="1 uM", wall="x-")],
)
# A lattice in the crowded half, and particles near the sink.
method = atrm.TRM(h="0.5 um", dt="5 ms", interface="5 um", coupling="matched")
t = np.linspace(0, 10, 21)
run = atrm.simulate(model, method, times=t, seed=1)

# The model and the results hold µm, s and molecules.
D, c, (length, width, height) = model.diffusion["A"], model.sources[0].concentration, model.size
n, s = np.arange(1, 100)[:, None], D * t / length**2
transient = 2 * np.sum((-1) ** n * np.exp(-((n * np.pi) ** 2) * s) / (n * np.pi) ** 2, axis=0)
exact = c * length * width * height * (s - 1 / 6 - transient)

absorbed = run.absorbed.sel(species="A").values
measured, error, theory = absorbed[-1], np.sqrt(absorbed[-1]), exact[-1]  # the count is Poisson
print(f"Absorbed in 10 s: {measured} ± {error:.0f}. Theory: {theory:.0f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
atrm.plot.profile(run, ax=axes[0])
axes[0].plot([0, length], [c, 0], "k--", linewidth=1)
axes[1].plot(t, absorbed, ".", label=f"simulated: {measured} ± {error:.0f}")
axes[1].plot(t, exact, "k--", linewidth=1, label=f"theory: {theory:.0f}")
axes[1].set(xlabel="time (s)", ylabel="molecules absorbed")
axes[1].legend(title="by 10 s")
figure.savefig("bath_and_sink.png")
