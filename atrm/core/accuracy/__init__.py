"""Tells the user when a simulation does not do what its model says: before it starts, as it runs, and in hindsight.

It may import the engine and all below it. It changes no result.
"""
