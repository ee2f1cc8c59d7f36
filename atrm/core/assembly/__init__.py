"""Translates a plan into the kernels' state, and sizes that state's arrays.

It imports `plan` and what is below it, and of the kernels only `state`.
"""
