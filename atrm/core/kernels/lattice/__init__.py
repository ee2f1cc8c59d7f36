"""Molecules counted in compartments: two exact solvers, and the choice between them.

It imports `state`, `random` and the compiler, and nothing of `particles`.
"""
