"""Topologies bundled with disco-mn, installed as ``disco_mn.topologies``."""
