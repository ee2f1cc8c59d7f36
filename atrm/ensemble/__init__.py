"""Grids, seeds, Dask tasks, the store and clusters. Nothing here knows any physics."""
