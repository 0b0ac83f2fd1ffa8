"""The search where observations do not recur, or actions are real numbers: a learnt grid.

B is the budget in runs.

A grid has a width for each entry of the observation. A cell is an observation divided by those
widths and rounded. Here a pair is a cell with an action. Every step is stored, so that it can be
counted again on another grid. Learning gets 0.8 B runs, or 1.7 B in a deterministic environment. A
run is stopped when the discount falls to 0.02, or when it has stood still for 12 steps.

The phases, with their shares of those runs:

- Random (8%): Holds each random action for k steps or more with chance 1/k. Then tries each
  constant action.
- Seeking (17% of the rest): 12 rounds. Plans for a reward of 1/√visits in each cell, which finds
  rare rewards.
- Practice (the rest): 48 rounds of five aims: an extreme, a face and three at random. Runs each
  plan as it is, and with one or two random detours a run.
- Race (B/4 more): The 48 leading plans and 24 leading routes get fresh runs. 24 stay, get more, and
  14 become candidates.

Leading means non-dominated and well spread. In every second round of practice, each positive reward
is replaced by its geometric mean with the largest. A weighted sum of those prefers some of each
objective to all of one, and so finds policies inside the hull.

A route is the list of actions of one run. If all runs start with the same observation, half of
practice goes to variations of the best routes, since no grid resolves a manoeuvre that must be
exact. A variation drops, replaces or adds an action, early ones more often, and makes each further
edit with chance 0.35. Where it runs out, the latest plan takes over. In a deterministic environment
there is no race: up to 256 non-dominated routes are the candidates.
"""
