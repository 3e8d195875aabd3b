"""ROFL within a domain, after Caesar et al., *ROFL: Routing on Flat Labels*, §2.1 and §2.2.

docs/rofl.md lists the choices that the paper leaves open.
"""
