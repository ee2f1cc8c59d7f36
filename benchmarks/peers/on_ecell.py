"""The morphogen problem on E-Cell4's next-subvolume solver."""

import itertools
import time

from ecell4_base import core, meso

from benchmarks.peers.problems import MORPHOGEN, Run


def morphogen_lattice(seed: int, share: float) -> Run:
    """Every axis of E-Cell4 is periodic. A ring of twice the length, folded in two, has reflecting ends."""
    p = MORPHOGEN
    layers, side = 2 * round(p.length / p.h), round(1 / p.h)
    sites = list(itertools.product((0, layers - 1), range(side), range(side)))
    a, emitter = core.Species("A", 0.0, p.diffusion), core.Species("Emitter", 0.0, 0.0)
    model = core.NetworkModel()
    for species in (a, emitter):
        model.add_species_attribute(species)
    model.add_reaction_rule(core.create_degradation_reaction_rule(a, p.decay))
    model.add_reaction_rule(core.create_unbinding_reaction_rule(emitter, emitter, a, p.flux / len(sites)))

    generator = core.GSLRandomNumberGenerator()
    generator.seed(seed)
    world = meso.World(core.Real3(2 * p.length, 1, 1), core.Integer3(layers, side, side), generator)
    world.bind_to(model)
    for site in sites:
        world.add_molecules(emitter, 1, core.Integer3(*site))
    simulator = meso.Simulator(world, model)
    simulator.initialize()

    start = time.process_time()
    simulator.run(share * p.duration)
    seconds = time.process_time() - start

    ring = [world.coord2global(compartment)[0] for compartment in world.list_coordinates_exact(a)]
    folded = [min(layer, layers - 1 - layer) for layer in ring]
    return Run(seconds, [len(folded), sum(layer >= round(p.interface / p.h) for layer in folded)])
