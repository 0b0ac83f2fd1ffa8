"""Certifying: from episodes to claims. It knows nothing of environments, policies or workers."""
