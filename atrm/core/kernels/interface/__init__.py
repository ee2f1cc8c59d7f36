"""Where the two regimes meet: the molecules that cross, and the rule that moves the interface.

It may import all the other kernels but `step`.
"""
