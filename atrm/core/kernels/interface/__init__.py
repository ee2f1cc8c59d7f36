"""Where the two regimes meet. `exchange` serves every hybrid, and `moving` the plane; `mosaic` has the rest.

It may import all the other kernels but `step`.
"""
