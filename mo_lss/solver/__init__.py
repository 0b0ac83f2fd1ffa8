"""True fronts: computed from a model's probabilities, or known beforehand.

A model is solved in four steps:

1. A compiled breadth-first search lists the states that can be reached within the horizon.
2. For a model file, graph algorithms settle which totals are infinite.
3. Value iteration finds the best policy for a weighted sum of the objectives. One sweep over the
   states serves eight weightings, and threads (`--workers`) take eight each. A sweep visits only
   states whose successors changed, so a long horizon costs nothing once the values have settled.
   The number of threads does not change the result.
4. The points so far span a hull. The normal of each of its faces is the next weighting, until no
   face can be beaten by more than the precision. For a query, a linear program finds the best
   mixture of the points so far, and its dual solution is the next weighting (column generation).
   That stops as soon as the best policy for a weighting falls clearly short of the thresholds.

A deterministic model is solved forwards instead. All paths grow a step at a time, and of those in
the same state only the non-dominated go on. If rewards are rare and never negative, paths jump from
one reward to the next by the shortest route.
"""
