"""Looking into users' Python objects: what they hold, and how to restore, seed and copy them."""
