"""Everything that the kernels read and write. `atrm.core.assembly` builds it from a model and a method."""

from dataclasses import dataclass

from atrm.core.compiler.memory import (
    Bytes,
    Bytes2,
    Flags2,
    Floats,
    Floats2,
    Indices,
    Indices2,
    Ints,
    Ints2,
    Singles,
    Singles2,
    Words,
)

GENERATORS = 64  # independent ones, advanced together
LANES = 256  # words of random bits made at once
BLOCK = 2 * LANES  # normals made at once; small enough that a block's work stays in the first-level cache
BATCH = 256  # pairs that are measured together

WORK_PER_CALL = 4_000_000  # particle-steps and events between returns to Python, which then can answer Ctrl-C

# What Python can ask of the kernels.
START, ADVANCE, DRAW_NORMALS, FIND_PAIRS = range(4)

# The solver asked for: the cheapest exact one; the next-subvolume method; tickets that each stand for several
# molecules; leaps where they pay; leaps whether they pay or not.
AUTO, NSM, BUNDLES, LEAP, ONLY_LEAPS = range(5)

# Kinds of event on the lattice.
HOP, EXIT, ABSORPTION, ZEROTH_ORDER, FIRST_ORDER, HIGHER_ORDER = range(6)

# Where a product of a pair appears: at its centre, or in the place of a reactant.
CENTRE, FIRST, SECOND = range(3)

# What becomes of a particle that touches a wall. Walls, like directions, are numbered -x, +x, -y and so on.
FREE, INTERFACE, SINK, BATH = range(4)

# The operations of a region's program.
BOX, BALL, MASK, AND, OR, NOT = range(6)

AS_PARTICLES, ON_LATTICE = range(2)

# A tile's bits: the species is lattice there; the rule leaves it as it is; the domain's edge cuts it, or it is outside.
COUNTED, PINNED, CUT, OUTSIDE = 1, 2, 4, 8

# A species that diffuses at less than this share of the fastest can hold a step in its profile.
SLOW = 0.01

# Beyond this many molecules, and this many more for each compartment, a ticket stands for several.
TICKETS, TICKETS_PER_COMPARTMENT = 2**21, 8
SPARE_TICKETS = 256  # for each species, beyond as many again as it has, and one for each compartment

PACKED = 16  # the bits for the tickets of a compartment, below its count
FANOUT = 16  # of the tree in `bounds`
MOST_LEAPT = 10**15  # molecules, which a double still counts one by one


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
    ahead: Floats  # what is left of BATCH unit exponentials, which the pair search uses up bit by bit
    uniforms_used: int = LANES
    normals_used: int = BLOCK
    exponentials_used: int = LANES


@dataclass
class Regions:
    """Each region as a program in postfix order, by zone."""

    start: Ints  # where each zone's operations begin, and where the last end
    operations: Ints2  # the operation; for a mask, then its first pixel and its shape
    numbers: Floats2  # a box's two corners; a ball's centre and radius; a mask's pixels per unit length
    pixels: Bytes


@dataclass
class Chemistry:
    """The species and the reactions. A source or a bath is a reaction of order 0 on a wall."""

    diffusion: Floats
    lifetime_rate: Floats  # per species: the sum of its first-order rates
    rate: Floats
    zone: Ints  # the region to which it is confined, or -1
    bath: Ints  # its wall if it is a bath, or -1
    reactants: Ints2  # (reaction, 3), -1 where there is none
    products: Ints2  # (reaction, ...), ended by -1
    effects: Ints2  # a species and its net change; each reaction's first is the loss of its first reactant, or 0
    first_effect: Ints
    separation: Floats  # the unbinding radius, or minus the radius within which the products are spread,
    share: Floats  # and the first product's part of it
    anchors: Ints2  # (reaction, 2): where a pair's first two products appear
    siblings: Ints  # whether its products are kept from reacting with each other for a while
    inlets: Floats2  # boxes in which particles appear: the reaction, its rate per length of x, and two corners
    fired: Ints2  # (regime, reaction): how often it has happened
    absorbed: Ints  # per species


@dataclass
class Space:
    """The particles' region, by axis. `low[0]` is the interface. An axis that the box lacks runs from 0 to 1."""

    dimensions: int
    low: Floats
    high: Floats
    periodic: Ints
    period: Floats  # of the tiling by images: the side, twice that between mirrors, and 0 on an open axis
    frequency: Floats  # 1 / period, or 0
    walls: Ints2  # (species, wall): what the box's wall does,
    fates: Ints2  # and the same with the interface in place of the wall that it hides
    interfaced: int = 0  # whether there is a lattice below `low[0]`


@dataclass
class ParticleState:
    count: Ints
    start: Ints  # per species: its first slot; and where the last one's room ends
    position: Floats2  # (axis, slot); after the axes, if there are siblings, the time of birth
    before: Floats  # for one block: each coordinate before the step,
    near: Bytes  # and whether the particle may have touched a wall that absorbs


@dataclass
class PartialSteps:
    """A stack of molecules that are followed one by one, as their step does not run from end to end."""

    entries: Floats2  # species, x, y, z, time of birth, time, mode
    count: int = 0
    followed: int = 0  # in all, as a measure of work


@dataclass
class Arrivals:
    """A heap of molecules that enter the lattice within this step, earliest first."""

    time: Floats
    target: Ints  # the species in the high half, and the compartment in the low one
    count: int = 0


@dataclass
class CellList:
    """One species' particles, listed by the hash bucket of the cell that holds them; see `cells`."""

    bucket: Indices  # by particle
    chain: Indices  # by particle: the entry that its bucket had before it joined
    head: Indices  # by bucket
    start: Indices  # by bucket, if `crowded`: where its particles begin in `members`
    members: Indices
    cells: Ints  # by axis
    density: Floats  # by axis: cells per unit length
    mean_rank: float = 0.0
    species: int = 0
    buckets: int = 1
    crowded: int = 0
    size_mask: int = 0  # takes a size from an entry of `head`, or a rank from an entry of `chain`


@dataclass
class Pairs:
    """Second-order reactions between particles. Reactions of the same two species form one channel."""

    species: Ints2
    radius: Floats
    hazard: Floats  # -log(1 - P)
    rate: Floats
    depletion: Floats  # the share of P that makes up for depleted pairs, if a reaction has a zone; else 0
    sibling_time: Floats  # for which siblings do not react
    oversampling: Floats  # the searched P over the true one; see `images`
    lattice_rate: Floats  # in a mosaic: of a particle with one molecule of a compartment
    cells: Ints2  # (channel, axis): how many search cells, each wider than two binding radii
    density: Floats2  # (channel, axis): cells per unit length
    first: CellList
    second: CellList
    slots: Indices  # how many tosses each of a batch of particles or corners has
    marks: Bytes
    winners: Indices2  # in the rows of a batch, but with the number of slots that are still in play for a rank,
    overshoot: Floats  # and the hazard by which these passed the end of their exponential
    corners: Indices2  # those of a block of particles, in the rows of a batch
    candidates: Indices2  # a batch; see `candidates`
    squares: Floats  # their distances, squared
    hits: Ints2  # channel, particle, partner, whether they met through the interface's mirror
    lost: Floats  # per channel: hits that came to nothing, as a reactant had gone in the same step,
    hidden: Floats  # and those that walls have kept from being
    hit_count: int = 0


@dataclass
class Channels:
    """The kinds of event in a compartment. The first are the hops, one for each species."""

    kind: Ints
    species: Ints  # whose molecules set the event off, or -1
    reaction: Ints  # or the wall through which a molecule leaves
    zone: Ints  # or -1
    partner: Ints  # the second reactant, or -1
    is_plain: Bytes  # whether it is a reaction of one or two molecules that is alike in all compartments
    rate: Floats  # per molecule, pair, triple or compartment


@dataclass
class Zones:
    """The compartments that each region or wall reaches."""

    weight: Singles2  # (zone, compartment): its share, over the largest
    members: Indices2  # (zone, ...): those with a share, in order,
    size: Ints  # and their number


@dataclass
class Bounds:
    """The rates at which the fast lattice solver draws each channel; see `bounds`."""

    pool: Ints  # per channel: the entry of `Tickets.sizes` that it draws from
    reserved: Ints  # per pool: the size for which it is drawn,
    slack: Ints  # and how much smaller it may be
    rate: Floats  # per channel: its greatest rate for one member of the pool
    per_rate: Floats  # infinite for a rate of 0, so that no place lies within the pool
    affected: Ints  # for each species in turn, the channels that depend on it; then the rest
    first_affected: Ints
    sums: Floats2  # (node, child): those of the children before it
    stale: Ints  # the nodes that are to be summed again
    is_stale: Ints
    inner: int  # how many nodes are not leaves
    stale_count: int = 0


@dataclass
class Tickets:
    """The state of the fast lattice solver; see `tickets`."""

    cell: Indices  # species after species, each with those on the border first
    first: Ints  # per species: where its tickets begin,
    most: Ints  # and the number at which all are issued afresh
    held: Indices2  # (species, compartment): how many tickets it holds, if `counted`; if `packed`, its count too
    sizes: Ints  # tickets of each species; those on the border; compartments; compartments in each zone
    peak: Ints  # per species: no compartment holds more
    bounds: Bounds
    scratch: Singles
    waits: Floats  # a block of events drawn ahead: unit exponentials,
    picks: Floats  # uniforms, with one to spare,
    directions: Bytes  # and twice the direction, for those that turn out to be hops
    used: int = LANES
    span: int = 0  # more than all the block's waits together
    spent: float = 0.0  # the waits used up since `LatticeState.time`
    counted: int = 1  # whether `LatticeState.counts` is kept up; if not, a ticket is a molecule
    packed: int = 0  # whether the counts are instead in the high half of `held`, which takes far less of the cache
    bundle: int = 1  # the most molecules that one ticket stands for
    lower_at: int = 0  # the count of events before which `peak` is not looked for again
    refused: int = 0  # draws of this block
    waste: int = 0  # what the latest draws have cost beyond the next-subvolume method's events, in draws,
    most_waste: int = 0  # and where that method takes over
    full: int = 0  # whether a species has reached its `most`
    channel: int = 0  # the event that the fast loop left undone,
    place: float = 0.0  # and its member of the pool, with a uniform fraction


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
    place: Flags2  # (species, compartment); see `compartments`
    moves: Ints  # by 4 × direction + the place's two bits for it
    channels: Channels
    zones: Zones
    tickets: Tickets
    queue: EventQueue
    solver: int
    layers: int
    face: int  # compartments in a layer
    place_step: int  # 1, or 0 if all species go by the first one's places
    coupled: int  # whether there are particles beyond the last layer, now or later
    cells: int = 0
    queued: int = 0  # whether the next-subvolume method is in use
    queued_until: int = 0  # the count of events before which tickets are not tried again
    leaping: int = 0
    time: float = 0.0
    began: float = 0.0  # the time of the start, or of the latest change
    events: int = 0
    review_at: int = 0  # the count of events at which the solver is chosen afresh
    leaver: int = 0  # the species of a molecule that has just left, or ~ a reaction whose products are not all lattice,
    leaver_cell: int = 0  # its compartment,
    leaver_age: float = 0.0  # and how long before `time` that was


@dataclass
class Leaps:
    """The leaping solver's tables and working space. Between leaps the counts are all of its state."""

    inflows: Ints  # the channels that make one molecule from nothing, which go with transport,
    reactions: Ints  # and those of the other reactions
    spreading_time: Floats  # by `reactions`: that in which few of the molecules that it changes hop
    is_steep: Ints  # by `reactions`: whether it takes two of a species that it does not use up
    turn_rate: Floats  # per species: the greatest rate at which a molecule hops or is absorbed
    wall_rate: Floats2  # (species, wall)
    inflow_rate: Floats  # per species: the greatest into one compartment
    begets: Ints  # per species: whether it is a reactant of anything but a plain loss
    may_appear: Ints  # per species: whether it can come back once it has died out
    split: Floats  # by direction: the share that goes this way, of those that took no earlier one
    middle: Floats  # by axis: the share of hops up to its first direction
    chance: Floats
    pace: Floats  # per species
    rate: Floats  # by `reactions`, in the compartment at hand: those that happen one by one,
    bulk_rate: Floats  # and the others
    moving: Ints  # by compartment
    arrived: Ints
    leavers: Floats2  # in a mosaic: a reaction, its compartment and its age
    longest: float
    starts_gently: int  # whether there is any reaction but a plain loss, which cannot be far off
    many_hops: int  # from one compartment, at which they are no longer drawn one by one
    leaver_count: int = 0
    ahead: float = 0.0  # a unit exponential, of which each compartment uses a part


@dataclass
class Stops:
    """The times to which a lattice without particles is to go, and what it held at each but the last."""

    times: Floats
    counts: Ints2  # (stop, species × compartment)
    absorbed: Ints2
    events: Ints  # their count at the start, and at each stop
    reached: int = 0
    last_event: int = 0  # after this one, the next stop is the last


@dataclass
class Interface:
    matched: int
    period: int  # steps between checks of the moving rule; 0 for a fixed interface
    watched: Ints
    upper: float  # thresholds, as molecules in a layer
    lower: float
    slow: float = 0.0  # a species that diffuses no faster is scattered uniformly
    inside: int = 0  # how many checks have found it between the walls


@dataclass
class Tiles:
    """A grid that says where each species may be, and in which regime: for a mosaic, and for a domain of any shape.

    With a lattice, the tiles are its compartments. Rows by tile are padded to whole words.
    """

    active: int
    mosaic: int
    inside: int  # the domain's zone, or -1
    shape: Ints
    per_side: Floats
    kind: Bytes2  # (species, tile)
    walled: Bytes  # by tile, a bit for each direction: whether the domain's edge shuts that face,
    open: Bytes2  # and, by species, whether it leads from lattice to particles
    frontier: Indices2  # (3 × species + axis, ...): the tiles with such a face across that axis,
    frontier_size: Ints  # and their number
    joining: Floats2  # (species, axis): the chance that a particle which lands on the lattice stays there
    leaving: Floats2  # the chance in a step that a lattice molecule leaves through one open face
    upper: Floats  # per species: the rule's thresholds, as molecules in a compartment; inf if it has no rule
    lower: Floats
    tally: Indices  # by tile: particles, while the rule counts them; otherwise 0
    occupied: Indices  # the tiles with a tally
    changing: Indices  # those that are about to change regime


@dataclass
class State:
    random: Random
    chemistry: Chemistry
    regions: Regions
    space: Space
    particles: ParticleState
    partial_steps: PartialSteps
    arrivals: Arrivals
    pairs: Pairs
    lattice: LatticeState
    leaps: Leaps
    stops: Stops
    interface: Interface
    tiles: Tiles
    dt: float  # 0 if there is only a lattice
    step: int = 0
    last_step: int = 0  # where to stop, if there are particles


# The names that unversioned pickles use.
Flights, Lattice, Particles, Queue = PartialSteps, LatticeState, ParticleState, EventQueue
