"""The repeated game, on this machine or on Dask, and the paper's experiments."""

from firstmover.simulation.outcomes import Band, Curves, Outcome, Simulation
from firstmover.simulation.simulate import simulate

__all__ = ["Band", "Curves", "Outcome", "Simulation", "simulate"]
