"""Each paper's experiments, and beside them the tables and charts that compare ours with it."""

PAPERS = {
    "disco": "Figures 2 to 10 of Scalable Routing on Flat Names (Singla et al.)",
    "nsfnet": "RDVRP against shortest paths on NSFNET (Bak and Cobb)",
    "mtree": "MTree's space, look-up cost and throughput",
    "rofl": "ROFL's stretch against cache size, join cost and repair cost (Caesar et al.)",
    "rivals": "Every protocol on one chart of state against stretch",
    "frontier": "Disco's state against its stretch, as first_stretch, vicinity and landmarks vary",
    "mesh": "Disco beside babeld, OSPF and Yggdrasil, in meshnet-lab's scenarios and in orbit",
}
"""The name of each module here that has ``experiments``, with its line of help."""
