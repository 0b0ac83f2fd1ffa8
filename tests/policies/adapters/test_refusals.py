"""Untrained agents, other things and bad options."""

import subprocess
import sys

import numpy as np
import pytest
from policies.adapters.agents import (
    CAR,
    REFERENCE,
    SEA,
    SMALL,
    envelope,
    make,
    new_eupg,
    new_ipro,
    new_moppo,
    new_morld,
    new_mosac,
    new_pgmorl,
    trained,
)

from mo_lss.errors import InputError
from mo_lss.policies.adapters import has_adapter, is_agent, policies_of

# isort: split
from morl_baselines.multi_policy.capql.capql import CAPQL
from morl_baselines.multi_policy.envelope.envelope import Envelope
from morl_baselines.multi_policy.gpi_pd.gpi_pd import GPILS
from morl_baselines.multi_policy.gpi_pd.gpi_pd_continuous_action import (
    GPILSContinuousAction,
)
from morl_baselines.multi_policy.multi_policy_moqlearning.mp_mo_q_learning import MPMOQLearning
from morl_baselines.multi_policy.pareto_q_learning.pql import PQL
from morl_baselines.multi_policy.pcn.pcn import PCN


def test_subclasses_work_and_an_override_is_named():
    class Plain(Envelope):
        pass

    class Stubborn(Envelope):
        def eval(self, obs, w):
            return 3

    policy = policies_of(envelope(make(SEA), Plain), weights=2)[0]
    assert policy.label.startswith("Plain 1") and policy.deterministic and not policy.warnings
    [warning] = policies_of(envelope(make(SEA), Stubborn), weights=2)[0].warnings
    assert "Stubborn overrides eval" in warning


def test_an_agent_that_never_updated_is_named():
    [warning] = policies_of(envelope(make(SEA), steps=10), weights=2)[0].warnings
    assert "no update in its 10 steps" in warning


@pytest.mark.parametrize(
    "new",
    [
        lambda: PQL(make(SEA), REFERENCE, log=False),
        lambda: MPMOQLearning(make(SEA), log=False),
        lambda: Envelope(make(SEA), log=False, **SMALL),
        lambda: GPILS(make(SEA), log=False, **SMALL),
        lambda: GPILSContinuousAction(make(CAR), log=False, **SMALL),
        lambda: PCN(make(SEA), np.ones(3), log=False),
        lambda: CAPQL(make(CAR), log=False, **SMALL),
        new_pgmorl,
        new_moppo,
        new_ipro,
        lambda: new_eupg(make(SEA)),
        lambda: new_mosac(make(CAR)),
        lambda: new_morld(make(CAR), "MOSAC"),
    ],
)
def test_untrained_agents_are_refused(new):
    with pytest.raises(InputError, match="agent is not trained"):
        policies_of(new())


@pytest.mark.parametrize("thing", [None, "PQL", PQL, len, type("PQL", (), {})()])
def test_other_things_are_refused(thing):
    with pytest.raises(InputError, match="policies_of takes a trained PQL"):
        policies_of(thing)
    assert not is_agent(thing) and not is_agent([trained("pql"), thing])


def test_agents_are_recognised_alone_and_in_lists():
    agents = [trained("q-learning"), trained("mosac")]
    assert is_agent(agents[0]) and is_agent(agents)
    assert not is_agent([]) and not is_agent(agents[1].actor)
    policies = policies_of(agents)
    assert [x.label for x in policies] == [
        "MOQLearning 1: weights (0.5, 0.5)",
        "MOSAC 2: weights (0.3, 0.7)",
    ]
    assert policies[0].training_steps == 500 + 40


@pytest.mark.parametrize(
    "weights",
    [0, 1, -3, 10**9, 2.5, "many", [], [1, 0, 0], [[1, 0], [1]], [np.nan, 1], [-1, 2], [0, 0]],
)
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="weights must be"):
        policies_of(trained("envelope"), weights=weights)


@pytest.mark.parametrize("max_return", [[1, 2, 3], "high", [np.nan, 1]])
def test_a_bad_max_return_is_refused(max_return):
    with pytest.raises(InputError, match="max_return must be 2 numbers"):
        policies_of(trained("pcn"), max_return=max_return)


def test_importing_the_adapters_imports_no_torch():
    code = "import sys, mo_lss.policies.saved;print({'torch', 'onnx'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


@pytest.mark.parametrize(("name", "known"), [("GPILS", True), ("GPIPD", False)])
def test_a_jax_agent_has_only_the_adapter_of_its_own_class(name, known):
    kind = type(name, (), {"__module__": "morl_baselines.multi_policy.gpi_ls_jax.gpi_ls_jax"})
    assert has_adapter(kind()) == known
