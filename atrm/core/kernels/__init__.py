"""The compiled part of a simulation. `state` says what the kernels work on, and `step` is their entry."""
