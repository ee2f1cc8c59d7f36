"""One serial simulation: a model under a method, from the checked input to a Dataset.

It imports nothing else of atrm but the top level's private modules, and neither Dask nor Zarr.
"""
