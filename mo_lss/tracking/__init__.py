"""Certifying checkpoints during a training: `mo_lss.Tracker`."""
