"""The benchmark problems of mo-lss, as models and as MO-Gymnasium environments.

Importing this package registers `mo-lss/NAME-v0` with Gymnasium for each built-in instance.
"""

from mo_lss_envs.catalogue import INSTANCES, load_model
from mo_lss_envs.errors import InputError, ModelError
from mo_lss_envs.model import Model, Objective
from mo_lss_envs.registration import make, register_instances

__all__ = ["INSTANCES", "InputError", "Model", "ModelError", "Objective", "load_model", "make"]

register_instances()
