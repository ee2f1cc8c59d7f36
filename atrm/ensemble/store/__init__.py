"""The results on disk: their format, their files, and fitting a request to what they hold.

Of `ensemble` it imports `identity` and `request`. It does not import Dask's `distributed`.
"""
