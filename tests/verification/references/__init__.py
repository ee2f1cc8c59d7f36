"""Exact answers, solved numerically. Nothing here imports atrm."""
