"""Getting runs done: the driver, its batches, the Dask tasks, and the process that runs the user's code.

Of `ensemble` it imports `cluster`, `store`, `identity` and `request`.
"""
