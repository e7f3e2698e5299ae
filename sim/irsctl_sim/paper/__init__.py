"""Experiments in the setting of Hu, Wang and Zhong: their figures, and the solver's peers."""
