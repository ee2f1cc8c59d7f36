"""A sweep from Python: replicates at each h until the lattice's wave speed is known to ± 0.04."""

import atrm

if __name__ == "__main__":
    results = atrm.sweep(
        atrm.experiments.fisher,
        {"h": [2, 4]},
        fixed={"method": "lattice"},
        precision={"speed": 0.08},  # the full width of the 95 % confidence interval
        replicates=8,
        max_replicates=100,
        seed=1,
        store="lattice-speed.zarr",
        workers=2,
    )
    print(atrm.summarize(results, "speed").to_dataframe())
    atrm.plot.errorbars(results, "speed", error="ci").figure.savefig("lattice-speed.png")
