"""Disco whose landmarks are the routers that lie on the most shortest paths.

disco-mn --plugin examples/betweenness.py stretch gnm:256 --backend static --protocol betweenness
"""

from disco_mn import DiscoVariant, register_protocol


class Betweenness(DiscoVariant):
    @staticmethod
    def rank_routers(graph):
        import networkx as nx  # Here, so that the routers need not load it.

        return nx.betweenness_centrality(graph, k=min(len(graph), 200), weight="weight", seed=0)


register_protocol("betweenness", Betweenness)
