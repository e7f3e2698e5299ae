"""Simulated radio worlds, emulated devices, figures and benchmarks."""
