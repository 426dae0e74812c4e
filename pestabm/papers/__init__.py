"""The figures of the source papers, recomputed. This is the only package that knows models by name."""

from pestabm.papers import aderinto, mayuri, naik, rafikov, sujatha

PAPERS = {
    "naik": naik.figures,
    "sujatha": sujatha.figures,
    "aderinto": aderinto.figures,
    "mayuri": mayuri.figures,
    "rafikov": rafikov.figures,
}
