"""Sweeps. `sweep` tells the whole story, and `inspection` answers questions about one.

It knows no physics: of atrm's other folders it imports only `formats`. Its own import in the order
`study`, `inspection`, `sweep`, `running`, `cluster` or `store`, `identity`, `request`.
"""
