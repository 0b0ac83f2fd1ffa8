"""The guided search: learn a model from the runs themselves, and plan policies in it.

docs/method.md outlines the method. To read the code, start at `algorithm`.

    algorithm           the whole search: survey, learn, add blind candidates, pilot, allocate
    survey              a first look at the observations, which picks one of the two learners
    discrete/           for observations that recur
        search              its phases, and the candidates that come of them
        learner             exploring and practising, on a budget
        drivers             episodes for the learner, compiled or through Gymnasium
        acting              the choice of action, and the backups, at each step
        graph               the counts of states, actions and successors
        plans               from the graph and an aim to a table policy
        pareto_paths        every Pareto-optimal episode of a graph without randomness
    continuous/         for those that do not, and for Box actions
        search              its rounds, and the final race
        samples             every step taken, and the playing of runs
        grids               learning the cell widths
        model               the samples counted on a grid, with loans for untried actions
        plans               from that model and an aim to a choice for each cell
        routes              variations of the choices that a run made
        levels              the values that a Box action is cut down to
    aiming              which weight vector (an aim) to work on next, in any units
    value_iteration     dynamic programming in either model
    allocation          which candidates get certification's runs
    episodes            stepping an environment: seeds, masks, goals
    kernels             running the inner loops as plain Python, or compiled
"""
