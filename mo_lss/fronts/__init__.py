"""Pareto fronts: dominance, hulls, metrics and the exact solver. Arrays are maximised."""
