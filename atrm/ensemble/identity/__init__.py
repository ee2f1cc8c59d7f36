"""What a run was computed from, so that runs from different code or inputs are never mixed.

Of `ensemble` it imports only `request`.
"""
