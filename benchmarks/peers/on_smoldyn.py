"""The problems as Smoldyn models. Nothing is recorded until the end, so a timing holds no output.

Each function runs `share` of its problem's duration.
"""

import tempfile
import time
from pathlib import Path

from smoldyn import _smoldyn

from benchmarks.peers.problems import FISHER, MICHAELIS_MENTEN, MORPHOGEN, Run


def morphogen_particles(seed: int, share: float, boxsize: float) -> Run:
    # A fixed number of molecules a step is faster than Poisson influx, which needs surfaces.
    p = MORPHOGEN
    model = [
        *_morphogen_box(),
        f"boxsize {boxsize}",
        f"cmd e volumesource A {round(p.flux * p.dt)} 0 0 0 1 0 1",
    ]
    return _split(_run(model, seed, p.dt, share * p.duration, _slabs(p.length, 1, p.interface)))


def morphogen_lattice(seed: int, share: float) -> Run:
    """A lattice needs no time step, so the run is a single one."""
    p = MORPHOGEN
    model = [*_morphogen_box(), *_lattice(p.length)]
    return _split(_run(model, seed, share * p.duration, share * p.duration, _slabs(p.length, 1, p.interface)))


def morphogen_trm(seed: int, share: float, boxsize: float) -> Run:
    p = MORPHOGEN
    # Once a model has a surface, Smoldyn ignores its walls, so the particles' walls are surfaces too.
    model = [
        *_morphogen_box(),
        f"boxsize {boxsize}",
        *_block("surface", "end", "action all both reflect", f"panel rect -0 {p.length} 0 0 1 1"),
        *_block("surface", "sides", "action all front jump", *_periodic_panels(p.length)),
        *_block("surface", "plane", "action all front port", f"panel rect +0 {p.interface} 0 0 1 1"),
        *_block("port", "interface", "surface plane", "face front"),
        *_lattice(2 * p.interface, "port interface", "make_particle back A"),
    ]
    return _split(_run(model, seed, p.dt, share * p.duration, _slabs(p.length, 1, p.interface)))


def fisher_particles(seed: int, share: float, boxsize: float) -> Run:
    p = FISHER
    model = [
        "species A",
        f"difc A {p.diffusion}",
        *_walls(p.length, p.width),
        f"boxsize {boxsize}",
        f"mol {p.count} A 0-{p.front} u u",
        f"reaction fission A -> A + A {p.rate}",
        f"product_placement fission unbindrad {p.unbinding_radius}",
        "reaction fusion A + A -> A",
        f"binding_radius fusion {p.radius}",
        f"reaction_probability fusion {p.probability}",
    ]
    return _split(_run(model, seed, p.dt, share * p.duration, _slabs(p.length, p.width, p.front)))


def michaelis_menten(seed: int, share: float, boxsize: float, accuracy: int = 10) -> Run:
    """Counts E, S, ES and P. With lists of their own, the search for pairs passes over ES and P."""
    p = MICHAELIS_MENTEN
    model = [
        "species E S ES P",
        f"difc all {p.diffusion}",
        *(f"boundaries {axis} 0 {p.side} p" for axis in range(3)),
        f"boxsize {boxsize}",
        f"accuracy {accuracy}",
        "molecule_lists enzymes substrates others",
        *("mol_list E enzymes", "mol_list S substrates", "mol_list ES others", "mol_list P others"),
        f"mol {p.enzymes} E u u u",
        f"mol {p.substrates} S u u u",
        f"reaction binding E + S -> ES {p.binding}",
        f"reaction unbinding ES -> E + S {p.unbinding}",
        "product_placement unbinding pgemmax 0.2",  # the manual's choice: at most a fifth of pairs rebind
        f"reaction catalysis ES -> E + P {p.catalysis}",
    ]
    return _run(model, seed, p.dt, share * p.duration, "molcount")


def michaelis_menten_by_faces(seed: int, share: float, boxsize: float) -> Run:
    """Searches only the boxes that share a face. That is faster, and misses about one pair in a thousand."""
    return michaelis_menten(seed, share, boxsize, accuracy=8)


# For each case, the share of a run that a trial takes, and the sides of Smoldyn's virtual boxes to try.
# A side below the binding radius would lose pairs.
BOXSIZES = {
    "morphogen_particles": (0.3, (0.25, 0.5, 1.0, 2.0)),
    "morphogen_trm": (0.3, (0.1, 0.25, 0.5, 1.0, 2.0)),
    "fisher_particles": (0.3, (0.6, 0.8, 1.0, 1.2, 1.5, 2.0)),
    "michaelis_menten": (0.002, (0.16, 0.2, 0.25, 0.3, 0.4, 0.5)),
    "michaelis_menten_by_faces": (0.003, (0.16, 0.2, 0.25, 0.3, 0.4, 0.5)),
}


def _block(kind: str, name: str, *lines: str) -> list[str]:
    return [f"start_{kind} {name}", *lines, f"end_{kind}"]


def _walls(length: float, width: float) -> list[str]:
    return [f"boundaries 0 0 {length} r", f"boundaries 1 0 {width} p", f"boundaries 2 0 {width} p"]


def _periodic_panels(length: float) -> list[str]:
    lines = []
    for axis, far_corner in ((1, "0 1 0"), (2, "0 0 1")):
        lines += [
            f"panel rect +{axis} 0 0 0 {length} 1 low{axis}",
            f"panel rect -{axis} {far_corner} {length} 1 high{axis}",
            f"jump low{axis} front <-> high{axis} front",
        ]
    return lines


def _morphogen_box() -> list[str]:
    p = MORPHOGEN
    return ["species A", f"difc A {p.diffusion}", *_walls(p.length, 1), f"reaction decay A -> 0 {p.decay}"]


def _lattice(length: float, *coupling: str) -> list[str]:
    """A lattice whose influx comes from one immobile emitter in each compartment of the first layer."""
    p = MORPHOGEN
    centres = [(i + 0.5) * p.h for i in range(round(1 / p.h))]
    emitters = [f"mol 1 Emitter {p.h / 2} {y} {z}" for y in centres for z in centres]
    settings = ["type nsv", *_walls(length, 1), f"lengthscale {p.h} {p.h} {p.h}", "species all"]
    return [
        "species Emitter",
        f"reaction influx Emitter -> Emitter + A {p.flux / len(emitters)}",
        *_block("lattice", "compartments", *settings, *coupling, "reactions all", *emitters),
    ]


def _slabs(length: float, width: float, first: float) -> str:
    """The command that counts A in slabs of width `first`, particles and lattice together."""
    return f"molcountspace A 0 0 {length} {round(length / first)} 0 {width} 0 {width} 0"


def _split(slabs: Run) -> Run:
    """All the molecules, and those past the first slab."""
    return slabs._replace(counts=[sum(slabs.counts), sum(slabs.counts[1:])])


def _run(model: list[str], seed: int, dt: float, duration: float, count: str) -> Run:
    clock = ["time_start 0", f"time_stop {duration * (1 - 1e-9)}", f"time_step {dt}"]
    output = ["output_data counts", f"cmd a {count} counts"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.txt")
        path.write_text("\n".join(["dim 3", f"random_seed {seed}", *model, *clock, *output, "end_file\n"]))
        simulation = _smoldyn.Simulation(str(path), "qt")
        simulation.updateSim()
        start = time.process_time()
        outcome = simulation.runSim()
        seconds = time.process_time() - start
    # A model that fails to load raises nothing.
    if outcome not in (_smoldyn.ErrorCode.ok, _smoldyn.ErrorCode.notify):
        raise RuntimeError(f"Smoldyn stopped with {outcome}")
    _, *counts = simulation.getOutputData("counts", False)[-1]
    return Run(seconds, [round(count) for count in counts])
