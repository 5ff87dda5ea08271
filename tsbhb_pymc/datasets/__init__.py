"""Simulated and public panels."""

from tsbhb_pymc.datasets.public import m5, online_retail, raf
from tsbhb_pymc.datasets.simulation import Simulation, example, simulate

__all__ = ["Simulation", "example", "m5", "online_retail", "raf", "simulate"]
