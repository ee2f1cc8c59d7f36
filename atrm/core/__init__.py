"""One serial simulation: the model, the methods and their kernels."""
