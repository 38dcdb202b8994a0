"""The choice of the time step and of each pipe's reaches."""
