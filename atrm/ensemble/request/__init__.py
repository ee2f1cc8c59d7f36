"""What is asked: the experiment, what it may return or raise, its parameters, the grid and the precision.

It imports nothing else of `ensemble`.
"""
