"""The guided search: learn a graph from the runs themselves, and plan policies in it."""

from mo_lss.search.guided.algorithm import guided

__all__ = ["guided"]
