"""Files that people write, read into plain values.

It may import `core`, and nothing of sweeps.
"""
