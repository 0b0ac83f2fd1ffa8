"""Running policies: one Simulator over compiled models and Gymnasium environments."""
