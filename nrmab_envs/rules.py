"""What a policy may see and do."""

from dataclasses import dataclass, field, fields

from nrmab_envs import checks
from nrmab_envs.errors import InputError


@dataclass(frozen=True)
class Rules:
    """Limits on what a policy may see and do. Each field is also an argument of every env id.

    Attributes:
        report_prob: None shows every state. With a number, only the start state is known. Before each later choice, a
            node shows its state with this chance. Treating a node reveals, afterwards, the state that it was in.
        rest: for how many rounds after a treatment a node cannot be treated again.
        hidden_model: whether agents must learn the transitions and edge probabilities during the episode.
    """

    # A rule limits who may be treated, unless it says what it hides instead.
    report_prob: float | None = field(default=None, metadata={"hides": "states"})
    rest: int = 0
    hidden_model: bool = field(default=False, metadata={"hides": "model"})

    def __post_init__(self) -> None:
        if self.report_prob is not None:
            object.__setattr__(self, "report_prob", checks.probability("report_prob", self.report_prob))
        object.__setattr__(self, "rest", checks.whole_number("rest", self.rest, 0, 1_000_000))
        if self.hidden_model not in (True, False):
            raise InputError(f"hidden_model must be True or False, not {self.hidden_model!r}.")
        object.__setattr__(self, "hidden_model", bool(self.hidden_model))

    @property
    def in_force(self) -> dict[str, float]:
        """The fields that differ from their defaults, with their values."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}


NO_RULES = Rules()
_HIDDEN_BY = {each.name: each.metadata.get("hides") for each in fields(Rules)}
RULES = tuple(_HIDDEN_BY)


def hides_states(rules: Rules) -> bool:
    """Whether a policy may be shown -1 in place of a state."""
    return any(_HIDDEN_BY[name] == "states" for name in rules.in_force)


def shows_every_state(rules: Rules) -> bool:
    """Whether a policy is sure to see them all, as it also is if every node reports."""
    return not hides_states(rules) or rules.report_prob == 1


def treatment_rules(rules: Rules) -> Rules:
    """Just those that limit who may be treated, for an agent's own episodes, in which nothing is hidden."""
    return Rules(**{name: getattr(rules, name) for name in RULES if _HIDDEN_BY[name] is None})


def limits_treatment(rules: Rules) -> bool:
    """Whether a node may ever be ineligible."""
    return any(_HIDDEN_BY[name] is None for name in rules.in_force)
