"""Advance the lattice with whichever solver is cheaper. Tickets and the queue sample the same master equation.

Tickets come first. Once their refused draws have wasted as much as a change of solver costs, the queue has a long turn.
"""

from numpy import uint64

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import REVIEW
from atrm.core.kernels.lattice.direct import run_direct
from atrm.core.kernels.lattice.leaps.stepping import leaping_pays, run_leaps
from atrm.core.kernels.lattice.nsm import add_queued, build_queue, count_one_more, draw_time, run_queue
from atrm.core.kernels.lattice.tickets import issue_all, pack_counts, put, update_counts
from atrm.core.kernels.state import (
    BUNDLES,
    HIGHER_ORDER,
    LANES,
    LEAP,
    NSM,
    ONLY_LEAPS,
    TICKETS,
    TICKETS_PER_COMPARTMENT,
    LatticeState,
    State,
)


@inline
def interrupt(lattice: LatticeState, time: float) -> None:
    """Prepare for a change from outside at `time`. The wait that was running is void: it has been looked at."""
    tickets = lattice.tickets
    lattice.time, tickets.spent, tickets.used = time, 0.0, min(tickets.used + 1, LANES)


@kernel
def _bundle_size(lattice: LatticeState) -> int:
    most, total, limit = 0, 0, TICKETS + TICKETS_PER_COMPARTMENT * lattice.cells
    for species in range(len(lattice.counts)):
        molecules = lattice.counts[species, : lattice.cells].sum()
        most, total = max(most, molecules), total + molecules
    if total <= limit and lattice.solver != BUNDLES:
        return 1
    return max(3, most // max(4 * lattice.cells, 2**14), total // limit + 1)


@kernel
def choose_solver(state: State) -> None:
    """Choose the solver and start it afresh from the counts. When this happens depends on the events alone."""
    lattice, tickets = state.lattice, state.lattice.tickets
    update_counts(lattice)
    size = lattice.cells * len(lattice.channels.kind)
    lattice.leaping = int(lattice.solver >= LEAP and (leaping_pays(state) or lattice.solver == ONLY_LEAPS))
    if lattice.leaping:
        lattice.queued, lattice.review_at = 0, lattice.events + 64 * size
        return
    bundle, needs_counts = _bundle_size(lattice), state.tiles.mosaic != 0
    for kind in lattice.channels.kind:
        needs_counts |= kind == HIGHER_ORDER
    issue_all(state, bundle, int(needs_counts or bundle > 1 or lattice.solver == NSM))
    for species in range(len(tickets.peak)):
        size += tickets.sizes[species]
    patience = 8 if lattice.solver == LEAP else 32 if tickets.counted else 1024
    lattice.leaver_age, lattice.review_at = 0.0, lattice.events + patience * (size + LANES)
    if tickets.waste > tickets.most_waste:
        tickets.waste, lattice.queued_until = 0, lattice.review_at * (lattice.solver != BUNDLES)
    tickets.most_waste = size + 8 * LANES
    lattice.queued = int(lattice.solver == NSM or lattice.events < lattice.queued_until)
    if lattice.queued:
        tickets.counted = 1
        build_queue(state)
    elif tickets.counted and bundle == 1 and not state.tiles.mosaic:  # whose particles read the counts
        pack_counts(lattice)


@inline
def add_molecule(state: State, species: int, cell: int) -> None:
    """Add a molecule from outside, after `interrupt`."""
    if rarely(state.lattice.queued != 0):
        add_queued(state, species, cell)
    elif state.lattice.leaping:
        count_one_more(state.lattice, species, cell)
    else:
        put(state, species, cell, 1)
        if rarely(state.lattice.tickets.full != 0):
            choose_solver(state)


@inline
def remove_molecules(state: State, species: int, cell: int, count: int) -> None:
    """Take molecules out of a lattice that keeps its counts, after `interrupt`."""
    state.lattice.counts[uint64(species), uint64(cell)] -= count
    if state.lattice.queued:
        draw_time(state, state.lattice.cells, cell)


@inline
def advance_lattice(state: State, until: float) -> int:
    """Run up to `until`, or to an earlier stop, and say which. Stopping disturbs no exact solver."""
    if rarely(state.lattice.leaping + state.lattice.queued != 0):
        outcome = run_leaps(state, until) if state.lattice.leaping else run_queue(state, until)
    else:
        outcome = run_direct(state, until)
    if rarely(outcome == REVIEW):
        choose_solver(state)
    return outcome
