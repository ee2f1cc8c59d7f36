"""The README's picture: a mosaic follows a growing population around two obstacles."""

import atrm

model = atrm.Model(
    size=(44, 32),
    inside=~(atrm.Ball((22, 23), 4) | atrm.Ball((28, 9), 4)),
    diffusion={"A": 1},
    reactions=[atrm.Reaction("A -> 2 A", 1), atrm.Reaction("2 A -> A", 0.01)],
    initial=[atrm.Fill("A", concentration=100, where=atrm.Ball((10, 13), 2))],
)
run = atrm.simulate(model, atrm.Mosaic(h=1, dt=0.005, c_max=70), times=[5, 10, 16], seed=1, field=True)
atrm.plot.field(run, time=[5, 10, 16], limits=(0, 150)).figure.savefig("front.png", dpi=80)
