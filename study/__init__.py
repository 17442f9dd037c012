"""Synthetic data, the experiments of the paper, its bounds, and the forecast behind `plan`.

It may import everything but `cli`.
"""
