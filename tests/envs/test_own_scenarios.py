"""`register_scenario`, and a profile of the user's own."""

import gymnasium
import numpy as np
import pettingzoo
import pytest

from nrmab_envs import InputError, Instance, Rules, make_instance, parallel_env, register_scenario
from nrmab_envs.build import resolve
from nrmab_envs.scenarios import SCENARIOS


def ring(instance_seed, nodes=6):
    transitions = np.sort(np.random.default_rng(instance_seed).random((nodes, 2, 2)))
    return Instance([(v, (v + 1) % nodes) for v in range(nodes)], 0.1, transitions, np.ones(nodes), 2)


@pytest.fixture(autouse=True)
def forget_them_afterwards():
    registries = SCENARIOS, gymnasium.registry, pettingzoo.parallel_registry, pettingzoo.aec_registry
    before = [set(registry) for registry in registries]
    yield
    for registry, ids in zip(registries, before, strict=True):
        for added in set(registry) - ids:
            del registry[added]


@pytest.mark.parametrize("id", ["Ring-v0", "lab/Ring.big-v12"])
def test_it_works_in_every_client(id):
    register_scenario(id, ring, about="A ring", rules=Rules(rest=1), horizon=4)
    options = {"instance_seed": 3, "nodes": 5}
    for env in (
        gymnasium.make(id, **options),
        gymnasium.make_vec(id, 2, **options),
        parallel_env(id, **options),
        pettingzoo.make("aec", id, **options),
    ):
        assert (env.unwrapped.instance, env.unwrapped.rules) == (ring(3, 5), Rules(rest=1))
    assert gymnasium.make(id).unwrapped.horizon == 4


@pytest.mark.parametrize("make", [ring, lambda seed, **options: ring(seed, **options)], ids=["named", "any"])
def test_common_changes_work_on_it(make):
    register_scenario("Ring-v0", make)
    instance = make_instance("Ring-v0", nodes=9, budget=4, cascade_prob=0.5, discount=0.7, profile="spillover")
    assert (instance.n, instance.budget, set(instance.cascade_probs), instance.discount) == (9, 4, {0.5}, 0.7)
    assert instance.transitions[:, 0, 0].max() < 0.01


def test_a_make_that_names_a_common_change_gets_it():
    register_scenario("Ring-v0", lambda seed, budget=1: ring(seed, nodes=10 * budget))
    assert make_instance("Ring-v0", budget=3) == ring(0, 30)


def test_arguments_override_the_scenarios_rules():
    assert resolve("NRMAB-Hidden-v0", rest=2, budget=1) == (Rules(0.2, 2), 30, {"budget": 1})
    assert resolve("NRMAB-Hidden-v0", report_prob=None, horizon=5) == (Rules(), 5, {})
    assert resolve("NRMAB-Online-v0", hidden_model=None, horizon=None) == (Rules(hidden_model=True), 100, {})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({"id": id}, "end with a version") for id in ("Ring", "My ring-v0", "a:Ring-v0", "Ring-v01", "", 7)),
        ({"id": "NRMAB-v0"}, "is taken"),
        ({"id": "CartPole-v1"}, "is taken"),
        ({"make": ring(0)}, "must be a function"),
        ({"make": lambda: ring(0)}, "takes an instance seed"),
        ({"rules": {"rest": 1}}, "Rules"),
        ({"horizon": 0}, "horizon"),
        ({"ties": "last"}, "ties"),
    ],
)
def test_a_bad_registration_leaves_no_trace(change, message):
    with pytest.raises(InputError, match=message):
        register_scenario(**{"id": "Ring-v0", "make": ring, **change})
    assert "Ring-v0" not in SCENARIOS.keys() | gymnasium.registry.keys()


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda seed: {"edges": []}, {}, "must return an nrmab_envs.Instance, not dict"),
        (lambda seed, nodes: ring(seed, nodes), {}, "missing a required argument: 'nodes'"),
        (ring, {"nodez": 4}, "Did you mean 'nodes'"),
        (ring, {"budget": 7}, "budget"),
    ],
)
def test_bad_makes_and_options(make, options, message):
    register_scenario("Ring-v0", make)
    with pytest.raises(InputError, match=message):
        gymnasium.make("Ring-v0", **options)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec, parallel_env, make_instance])
def test_an_unknown_argument_is_also_pythons_type_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make("NRMAB-Tiny-v0", frameskip=1)
    assert isinstance(raised.value, InputError)


def test_a_profile_of_ones_own():
    def profile(n, rng):
        return np.sort(rng.random((n, 2, 2))), np.arange(n)

    first, again, second = (make_instance(profile=profile, instance_seed=seed) for seed in (0, 0, 1))
    assert first == again and (first.transitions != second.transitions).all()
    assert list(first.values) == list(range(202)) and (first.edges == make_instance().edges).all()
    assert make_instance(profile=lambda n, rng: np.full((n, 2, 2), 0.5)).values.min() >= 1


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (lambda n: None, "two arguments"),
        (lambda n, rng: None, "returned a NoneType"),
        (lambda n, rng: np.zeros((n, 4)), r"shape \(202, 2, 2\)"),
        (lambda n, rng: np.full((n, 2, 2), 2), "probabilities from 0 to 1"),
    ],
)
def test_bad_profiles(profile, message):
    with pytest.raises(InputError, match=message):
        make_instance(profile=profile)
