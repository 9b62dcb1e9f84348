"""The words for the two states. Where inactivity spreads, outputs speak of an infection."""

import re

from nrmab_envs import Instance

_OF_AN_INFECTION = {"active": "well", "inactive": "infected", "Active": "Well", "Inactive": "Infected"}


def worded(instance: Instance, text: str) -> str:
    """Our own `text`, in the words that fit the instance. It must hold nothing that a user wrote."""
    if instance.spreads == "active":
        return text
    return re.sub(r"\b(?:[Ii]na|[Aa])ctive\b", lambda found: _OF_AN_INFECTION[found[0]], text)
