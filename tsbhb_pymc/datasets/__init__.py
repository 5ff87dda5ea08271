"""Simulated and public panels."""

from tsbhb_pymc.data.benchmark_sets import m5, online_retail
from tsbhb_pymc.data.simulation import Simulation, example, simulate

__all__ = ["Simulation", "example", "m5", "online_retail", "simulate"]
