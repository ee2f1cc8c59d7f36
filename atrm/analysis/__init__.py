"""Statistics, tables and plots, from datasets alone.

It imports no other folder of atrm.
"""
