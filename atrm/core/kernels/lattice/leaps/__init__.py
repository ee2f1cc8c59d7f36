"""The solver that draws events in bulk. `stepping` chooses a leap, and makes it of `transport` and `reactions`.

It imports `compartments` and the random variates.
"""
