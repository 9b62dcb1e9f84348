"""The built-in agents, which come in through the same hook as everyone else's."""

from nrmab_agents.registry import hookimpl


@hookimpl
def nrmab_register_agents() -> dict[str, str]:
    """Classes are named rather than imported, so that using one agent does not load all the others."""
    return {
        "none": "nrmab_agents.planners.simple:NoTreatment",
        "random": "nrmab_agents.planners.simple:Random",
        "degree": "nrmab_agents.planners.simple:Degree",
        "lrie": "nrmab_agents.planners.simple:LRIE",
        "whittle": "nrmab_agents.planners.whittle:Whittle",
        "onehop": "nrmab_agents.planners.onehop:OneHop",
        "lookahead": "nrmab_agents.planners.planner:Lookahead",
        "planner": "nrmab_agents.planners.planner:Planner",
        "greedy-vi": "nrmab_agents.planners.exact:GreedyValueIteration",
        "optimal": "nrmab_agents.planners.exact:Optimal",
        "tabular": "nrmab_agents.learners.tabular:Tabular",
        "dqn": "nrmab_agents.learners.agents:DQN",
        "gnn": "nrmab_agents.learners.agents:GNN",
        "ppo": "nrmab_agents.learners.agents:PPO",
        "wiql": "nrmab_agents.online.index_baselines:WIQL",
        "ucwhittle": "nrmab_agents.online.index_baselines:UCWhittle",
        "thompson": "nrmab_agents.online.index_baselines:Thompson",
        "bayes": "nrmab_agents.online.bayes:Bayes",
    }
