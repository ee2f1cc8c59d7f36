"""Turns annotated Python into one cached object file, and calls it. All that knows numba's and LLVM's insides.

It knows no physics, and imports nothing else of the core.
"""
