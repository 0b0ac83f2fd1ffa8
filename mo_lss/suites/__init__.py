"""Suites: targets × methods × seeds, run into a folder of results."""

from mo_lss.suites.benching import Report, bench

__all__ = ["Report", "bench"]
