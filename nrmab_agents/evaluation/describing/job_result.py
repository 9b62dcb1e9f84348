"""What became of one job."""

import json
from dataclasses import asdict, dataclass, field
from typing import Literal

from nrmab_envs import InputError

FORMAT_VERSION = 1
EPISODE_MEASURES = ("cumulative_reward", "discounted_reward", "active_fraction", "final_active_fraction")

Status = Literal["ok", "skipped", "failed"]


@dataclass(frozen=True)
class JobResult:
    """The scores of one agent on one instance, or that instance's bound, or the reason why there are none."""

    status: Status = "ok"
    reason: str = ""
    traceback: str = ""
    warnings: list[str] = field(default_factory=list)
    episodes: dict[str, list[float]] = field(default_factory=dict)  # EPISODE_MEASURES, each with a number an episode.
    active_mean: list[float] = field(default_factory=list)  # For each round, over the episodes.
    active_variance: list[float] = field(default_factory=list)
    fit_seconds: float | None = None
    decision_seconds: float | None = None  # For one state.
    policy: list[int] = field(default_factory=list)  # On a small instance, each state's mask, by their numbers.
    upper_bound: float | None = None

    def to_json(self) -> str:
        """One line, from which floats come back exactly."""
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str | bytes) -> "JobResult":
        """The inverse of `to_json`."""
        try:
            fields = json.loads(text)
            version = fields.pop("format_version")
            if version == FORMAT_VERSION:
                return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError("it is damaged") from None
        raise InputError(f"it has format version {version!r}, so a newer NRMAB is needed to read it")
