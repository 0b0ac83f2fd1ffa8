"""Policies: hashed strategies, tables, mixtures and adapters for trained agents."""
