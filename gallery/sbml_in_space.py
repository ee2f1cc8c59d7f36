"""A well-mixed SBML model of a kinase and a phosphatase gets a size, and its kinase a place. Needs the sbml extra."""

from pathlib import Path

import antimony
import matplotlib.pyplot as plt
import numpy as np
import pint

import atrm

# A stand-in for your own SBML file.
antimony.loadAntimonyString("""
unit substance = 1e-6 mole; unit volume = litre; unit time_unit = second
compartment cell = 1e-14
species K in cell, A in cell, Ap in cell
K = 0.2; A = 0.5; Ap = 0                   // µM
kinase: A => Ap; cell * on * K * A
phosphatase: Ap => A; cell * off * Ap
on = 2; off = 1
""")
Path("cycle.xml").write_text(antimony.getSBMLString(), encoding="utf-8")

off = np.array([0.5, 1, 2, 4])
space = {
    "size": ["10 um", "1 um", "1 um"],
    "diffusion": {"A": "5 um^2/s", "Ap": "5 um^2/s"},  # K stays put
    "initial": [
        {"species": "K", "concentration": "1 uM", "x": ["0 um", "2 um"]},  # the same kinase, all at one end
        {"species": "A", "concentration": "0.5 uM"},
    ],
}
fixed = {**space, "h": "0.5 um", "times": ["10 s"]}
results = atrm.sweep("cycle.xml", {"off": pint.Quantity(off, "1/s")}, fixed=fixed, replicates=16, workers=1)
final = results.isel(time=-1)
shares = final.total.sel(species="Ap") / final.total.sel(species=["A", "Ap"]).sum("species")
measured, error = shares.mean("replicate").values, shares.std("replicate", ddof=1).values / np.sqrt(16)


def steady_share(off, k=2, D=5, zone=2, length=10):
    """D p'' = off p - k (1 - p) where the kinase is, and D p'' = off p elsewhere. This is the mean of p."""
    near, far = np.sqrt((k + off) / D), np.sqrt(off / D)
    inner, outer = near * np.tanh(near * zone), far * np.tanh(far * (length - zone))
    slope = k / (k + off) * inner * outer / (inner + outer)  # -p' at the edge of the zone
    return (k / (k + off) * zone - slope / near**2 + slope / far**2) / length


theory = steady_share(off)
for row in zip(off, measured, error, theory, strict=True):
    print("off = {} /s: {:.4f} ± {:.4f} is phosphorylated. Theory: {:.4f}".format(*row))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
atrm.plot.lines(final.sel(species="Ap"), "profile", x="x", hue="off", error="sem", ax=axes[0])
axes[0].set_title("Ap, the phosphorylated form", fontsize="medium")
fine = np.linspace(0.4, 4.2)
axes[1].errorbar(off, measured, error, fmt="o", label="simulated")
axes[1].plot(fine, steady_share(fine), "k--", linewidth=1, label="theory")
axes[1].plot(fine, 0.4 / (0.4 + fine), ":", color="grey", label="if well mixed")
axes[1].set(xlabel="off (1/s)", ylabel="share phosphorylated")
axes[1].legend()
figure.savefig("sbml_in_space.png")
