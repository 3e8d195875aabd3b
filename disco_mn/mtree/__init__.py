"""MTree: all shortest paths of a graph, exactly, in a few percent of the space of a table.

A few breadth-first trees hold most shortest paths. The rest are stored whole, in the *negative
cache*. docs/mtree.md has the file format and the API.
"""
