"""Experiments: their plans and files, the sweep that runs them, and the folder of results."""
