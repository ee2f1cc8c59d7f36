"""Molecules are released at one end of a cell, whose shape is an image. How fast do they pass the nucleus?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image, ImageDraw
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import atrm

# A stand-in for your own segmented image: white is cytoplasm, and a pixel is 0.25 µm.
image = Image.new("L", (96, 56))
draw = ImageDraw.Draw(image)
angle = np.linspace(0, 2 * np.pi, 200)
reach = 1 + 0.12 * np.sin(3 * angle) + 0.14 * np.cos(5 * angle + 1)
draw.polygon([*zip(48 + 37 * reach * np.cos(angle), 28 + 21 * reach * np.sin(angle), strict=True)], fill=255)
draw.ellipse((34, 19, 54, 37), fill=0)  # the nucleus
image.save("outline.png")

Path("cell.toml").write_text("""
size = ["24 um", "14 um"]
inside = { mask = "outline.png" }
diffusion = { A = "10 um^2/s" }
initial = [{ species = "A", count = 10000, x = ["0 um", "7 um"] }]
""")
t = np.linspace(0, 4, 17)
run = atrm.simulate(atrm.read_model("cell.toml"), atrm.Particles(dt="1 ms"), t, seed=1, bin_width=0.5, field=True)
profile = run.profile.sel(species="A")
share = (profile.sel(x=slice(12, 24)).sum("x") / profile.sum("x")).values

# The diffusion equation, by finite differences between the white pixels.
white = np.asarray(image).T > 0
row, column = (sparse.diags([1.0, 1.0], [-1, 1], shape=(n, n)) for n in white.shape)
links = sparse.kronsum(column, row, format="csr")[white.ravel()][:, white.ravel()]
x = 0.25 * (np.nonzero(white)[0] + 0.5)
solved = expm_multiply(-10 / 0.25**2 * sparse.csgraph.laplacian(links), (x < 7) / np.sum(x < 7), 0, t[-1], len(t))
exact = solved[:, x > 12].sum(axis=1)

measured, theory = share[-1], exact[-1]
error = np.sqrt(measured * (1 - measured) / 10000)
print(f"Share in the right half after 4 s: {measured:.3f} ± {error:.3f}. Theory: {theory:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
atrm.plot.field(run, time=1, ax=axes[0])
axes[1].plot(t, share, ".", label=f"simulated: {measured:.3f} ± {error:.3f}")
axes[1].plot(t, exact, "k--", linewidth=1, label=f"theory: {theory:.3f}")
axes[1].set(xlabel="time (s)", ylabel="share in the right half")
axes[1].legend(title="at 4 s", loc="lower right", fontsize="small")
figure.savefig("cell_outline.png")
