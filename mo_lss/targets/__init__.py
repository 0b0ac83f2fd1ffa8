"""What is evaluated: a compiled model or a Gymnasium environment, with its return bounds."""
