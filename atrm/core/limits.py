"""Limits on the size of one simulation: above real use, and below what would exhaust a machine."""

COMPARTMENTS = 20_000_000  # times species
PARTICLES = 50_000_000
PRODUCTS = 1_000  # of one reaction
STEPS = 10**12
PROFILE_VALUES = 100_000_000  # times × species × bins

# On the lattice molecules cost time, not memory, and these stop a population that would never let a run end.
INITIAL_MOLECULES = 10**12


def lattice_molecules(initial: int) -> int:
    return max(2 * 10**8, 10 * initial)
