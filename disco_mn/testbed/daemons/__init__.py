"""Routers that are the kernel and a real daemon."""
