"""Everything that the kernels read and write. `atrm.core.assembly` builds it from a model and a method."""

from dataclasses import dataclass

from atrm.core.compiler.memory import (
    Bytes,
    Floats,
    Floats2,
    Floats3,
    Indices,
    Indices2,
    Ints,
    Ints2,
    Singles,
    Words,
)

GENERATORS = 64  # independent ones, advanced together
LANES = 256  # words of random bits made at once
BLOCK = 2 * LANES  # normals made at once; small enough that a block's work stays in the first-level cache
LOOKAHEAD = 32  # how many particles ahead the cell list fetches its buckets

# What Python can ask of the kernels.
START, ADVANCE, DRAW_NORMALS, FIND_PAIRS = range(4)

# The solver asked for: the cheapest, the next-subvolume method, or tickets that each stand for several molecules.
AUTO, NSM, BUNDLES = range(3)

# Kinds of event on the lattice.
HOP, EXIT, ZEROTH_ORDER, FIRST_ORDER, SECOND_ORDER = range(5)

# Where a product of a pair appears: at its centre, or in the place of a reactant.
CENTRE, FIRST, SECOND = range(3)

# A species that diffuses less than this share of the fastest can hold a step in its profile.
SLOW = 0.01

# A species' tickets may number this many, and this many more for each compartment.
TICKETS, TICKETS_PER_COMPARTMENT = 2**22, 16

PLACES = 128  # that a compartment can have among the walls and layers


@dataclass
class Random:
    """Generators of the SFC64 kind, and stocks of variates with how many of each are used."""

    a: Words
    b: Words
    c: Words
    counter: int
    words: Words  # their latest output
    block: Singles  # normals for the diffusion loop
    uniforms: Floats
    normals: Singles
    exponentials: Singles
    uniforms_used: int = LANES
    normals_used: int = BLOCK
    exponentials_used: int = LANES


@dataclass
class Chemistry:
    """The species and the reactions. A wall source is a reaction of order 0 that is `on_wall`."""

    diffusion: Floats
    lifetime_rate: Floats  # per species: the sum of its first-order rates
    rate: Floats
    on_wall: Ints
    reactants: Ints2  # (reaction, 2), -1 where there is none
    products: Ints2  # (reaction, ...), ended by -1
    separation: Floats  # the unbinding radius,
    share: Floats  # and the first product's part of it
    anchors: Ints2  # (reaction, 2): where a pair's first two products appear


@dataclass
class Space:
    """The particles' region, by axis. `low[0]` is the interface."""

    low: Floats
    high: Floats
    periodic: Ints
    period: Floats  # of the tiling by images: the side, twice that between mirrors, and 0 on an open axis
    frequency: Floats  # 1 / period, or 0


@dataclass
class ParticleState:
    count: Ints
    position: Floats3  # (species, axis, particle)
    before: Floats  # for one block: each distance from the interface before the step,
    near: Bytes  # and whether the particle may have touched it


@dataclass
class PartialSteps:
    """A stack of molecules that are followed one by one, as their step does not run from end to end."""

    entries: Floats2  # species, x, y, z, time, mode
    count: int = 0


@dataclass
class Arrivals:
    """A heap of molecules that enter the lattice within this step, earliest first."""

    time: Floats
    target: Ints  # the species in the high half, and the compartment within the last layer in the low one
    count: int = 0


@dataclass
class CellList:
    """One species' particles, listed by the hash bucket of the cell that holds them; see `cells`."""

    bucket: Indices  # by particle
    chain: Indices  # by particle: the entry that its bucket had before it joined
    head: Indices  # by bucket
    start: Indices  # by bucket, if `crowded`: where its particles begin in `members`
    members: Indices
    species: int = 0
    buckets: int = 1
    crowded: int = 0


@dataclass
class Pairs:
    """Second-order reactions between particles. Reactions of the same two species form one channel."""

    species: Ints2
    radius: Floats
    hazard: Floats  # -log(1 - P)
    rate: Floats
    cells: Ints2  # (channel, axis): how many search cells, each wider than two binding radii
    density: Floats2  # (channel, axis): cells per unit length
    first: CellList
    second: CellList
    slots: Indices  # by particle: how many it has at each corner
    candidates: Ints2  # a batch; see `search`
    hits: Ints2  # channel, particle, partner, whether they met through the interface's mirror
    hit_count: int = 0


@dataclass
class Channels:
    """The kinds of event in a compartment. The first are the hops, one for each species."""

    kind: Ints
    species: Ints  # whose molecules set the event off, or -1
    reaction: Ints
    rate: Floats  # per molecule, per pair or per compartment


@dataclass
class Tickets:
    """The state of the fast lattice solver; see `tickets`."""

    cell: Indices2  # (species, ticket), those of the last layer first
    held: Indices2  # (species, compartment): how many tickets it holds, if `counted`
    sizes: Ints  # tickets of each species; those in the last layer; compartments; compartments in a layer
    peak: Ints  # per species: no compartment holds more
    pool: Ints  # per channel: the entry of `sizes` that it draws from
    bound: Floats  # per channel: its greatest rate for one member of the pool
    per_bound: Floats  # 1 / bound
    cumulative: Floats
    scratch: Singles
    waits: Floats  # a block of events drawn ahead: unit exponentials,
    picks: Floats  # uniforms,
    directions: Bytes  # and directions for those that turn out to be hops
    used: int = LANES
    spent: float = 0.0  # the waits used up since `LatticeState.time`
    counted: int = 1  # whether `LatticeState.counts` is kept up; if not, a ticket is a molecule
    bundle: int = 1  # the most molecules that one ticket stands for
    lower_at: int = 0  # the count of events before which `peak` is not looked for again
    full: int = 0  # whether a ticket could not be issued
    ticket: int = 0  # the hop that the fast loop left undone: its ticket,
    hopper: int = 0  # its species,
    destination: int = 0  # and where it goes


@dataclass
class EventQueue:
    """The next-subvolume method's indexed priority queue."""

    due: Floats  # by place in the heap
    cell: Indices  # by place in the heap
    place: Indices  # by compartment
    propensity: Floats  # by compartment


@dataclass
class LatticeState:
    """Compartments are numbered with x slowest, so the first `layers` layers are the first `cells`."""

    shape: Ints
    side: Floats
    per_side: Floats
    direction_share: Floats  # of all hops: those along x, and those along x or y
    counts: Ints2  # (species, compartment)
    place: Bytes  # by compartment: which walls it touches, and whether it lies before the last layer
    moves: Ints  # by 8 × place + direction; see `compartments.link`
    channels: Channels
    tickets: Tickets
    queue: EventQueue
    solver: int
    layers: int
    face: int  # compartments in a layer
    coupled: int  # whether there are particles beyond the last layer, now or later
    cells: int = 0
    edge: int = 0  # the first compartment of the last layer, if coupled; otherwise `cells`
    queued: int = 0  # whether the next-subvolume method is in use
    time: float = 0.0
    events: int = 0
    review_at: int = 0  # the count of events at which the solver is chosen afresh
    leaver: int = 0  # the species of the molecule that has just left through the interface,
    leaver_cell: int = 0  # and the compartment that it left


@dataclass
class Interface:
    matched: int
    period: int  # steps between checks of the moving rule; 0 for a fixed interface
    watched: Ints
    upper: float  # thresholds, as molecules in a layer
    lower: float
    slow: float = 0.0  # a species that diffuses no faster is scattered uniformly


@dataclass
class State:
    random: Random
    chemistry: Chemistry
    space: Space
    particles: ParticleState
    partial_steps: PartialSteps
    arrivals: Arrivals
    pairs: Pairs
    lattice: LatticeState
    interface: Interface
    dt: float  # 0 if there is only a lattice
    step: int = 0
    last_step: int = 0  # where to stop: a step if there are particles,
    last_time: float = 0.0  # a time if not


# The names that unversioned pickles use.
Flights, Lattice, Particles, Queue = PartialSteps, LatticeState, ParticleState, EventQueue
