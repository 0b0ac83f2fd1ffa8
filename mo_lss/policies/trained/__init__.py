"""Trained policies, whatever they came from: an agent, a torch module or a file.

Each is a `TrainedPolicy` around a decision rule, a function from arrays to arrays with a row for
each episode. The rule is a torch function, an ONNX model or a table. The policy reads observations
into the rule's inputs, keeps each episode's memory, draws its noise, and turns the rule's output
into actions.

A checkpoint knows a policy by a hash that takes in the names of the classes, attributes and rule
functions that it is made of, here and in `adapters` and `saved`. After renaming one of those,
earlier checkpoints are refused as being of other policies.
"""
