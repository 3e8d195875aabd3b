"""Disco and NDDisco, after Singla et al., *Scalable Routing on Flat Names* (CoNEXT 2010).

Section numbers in this package refer to that paper.
"""
