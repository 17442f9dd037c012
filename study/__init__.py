"""Synthetic data, the experiments of the paper, and its bounds."""
