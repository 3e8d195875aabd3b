"""Measurements, written once for every backend, and their result records."""
