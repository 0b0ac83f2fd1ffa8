"""The search where observations recur: a graph of the very states that were seen.

B is the budget in runs, and d the number of objectives.

A pair is a state with an action, and an edge is a pair with a successor. The graph counts the tries
of each pair and of each edge, and holds each pair's mean reward. Learning gets 0.9 B runs.

1. While nothing has been random, head for the nearest untried pair. If none is left within the
   horizon, the graph is wholly known and learning ends.
2. Otherwise, work through 18 aims (3d, if that is more): the extremes first and last, and faces in
   between. For each, explore and then practise. Graphs of over 300,000 edges are explored only for
   the first d + 1 aims.
3. Exploring acts greedily, with 2% random actions. A pair with too few tries is valued at the most
   that a run could earn. Enough tries are 3% of the average pair's (10% through Gymnasium), from 1
   to 1,000. That number has to grow: one try of a coin shows one side, and the states behind the
   other would stay unknown for good. But while first tries still find new states, one try is
   enough.
4. Practising follows the best known actions and updates their values at each step. A pair tried n
   times gets a bonus of 1.5/√n in the choice of an action, and a charge of 0.5/n in its value, both
   divided by the mean length of a run. This samples the rare states that the final policy meets.
5. Planning is value iteration over the tried pairs, each charged 1.5 ÷ (n √length). Leaving the
   known states is worth the costs of a blind strategy, and none of its gains. There is a plan for
   each aim, and then for untried faces while that is cheap. At most 96 become candidates.

The horizon binds if the best action depends on the steps that are left. So backward induction also
makes a timed plan, with an action for each state and step count, and that is used if it earns over
0.1% more. Updating values cannot mend a timed plan, so practice follows it as it is, with about one
random action a run, and makes it anew up to five times for each aim.

Weighted sums find only the corners of the hull. Two additions find policies between them. A graph
without randomness gives all its Pareto-optimal paths, thinned to 4,096, by a breadth-first search
that keeps the non-dominated returns at each state. A small graph (edges x horizon up to 200,000)
gives policies that switch from one plan to another at some step.
"""
