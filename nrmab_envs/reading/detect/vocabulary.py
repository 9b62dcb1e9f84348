"""What a column's name says about it. The words are in vocabulary.toml."""

import re
import tomllib
from collections.abc import Sequence
from functools import lru_cache
from importlib.resources import files

from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.tables.table import key

WORDS = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


def any_of(*names: str, part: str = "network") -> str:
    """A pattern for any word of these lists."""
    return f"(?:{'|'.join(word for name in names for word in WORDS[part][name].split())})"


NOUNS = WORDS["network"]["nouns"].split()
NOT_ENDS = PROBABILITY_NAMES | set(WORDS["network"]["not_ends"].split())

_ENDS = [
    *(pair.split("-") for pair in WORDS["network"]["ends"].split()),
    *([noun + a, noun + b] for noun in NOUNS for a, b in ("12", "ab", "ij")),
    *([noun, other] for noun in NOUNS for other in WORDS["network"]["others"].split()),
    *(pair.split("-") for pair in WORDS["network"]["rare_ends"].split()),
]
_AFFIX = re.compile(r"^(node|person|id)(?=source|target|from|to)|(?<=.)(nodeid|node|person|id|name|label)$")
_ID = any_of("id")
_PERSON = re.compile(rf"(?:id)?{any_of('nouns', 'person')}{_ID}?|{any_of('before_id')}{_ID}|line")
_CONTACT = re.compile(rf"\b{any_of('contact')}|(?:(?<=best)|(?<=male)|(?<=close))friend")
_NEST = re.compile(rf"(?:id)?(?:{any_of('nest')}|network|net){_ID}?")
_GROUP = re.compile(rf"(?:id)?{any_of('nest', 'group')}(?:e?s)?{_ID}?")
_ATTRIBUTE = re.compile(rf"\b{any_of('attribute')}\b|^(?:n|num|number|no of|has|is|any) [a-z]{{3}}|^p \d\d$")
_TIE = re.compile(rf"(?:is|has|edge|tie|n|num|total)?{any_of('tie')}|[nwy]")
_UNWANTED = re.compile(rf"(?:is|has)?{any_of('unwanted', part='log')}(?!.*free)")


def is_a(kind: str, name: str, part: str = "network") -> bool:
    """Whether a name is one of the words of a list."""
    return bool(re.fullmatch(any_of(kind, part=part), key(name)))


def rank(meaning: str, name: str) -> int | None:
    """How well a heading of a log or a sheet of people says `meaning`: 0 is best, and None not at all."""
    return next((i for i, words in enumerate(_ranks(meaning)) if words.fullmatch(key(name))), None)


@lru_cache
def _ranks(meaning: str) -> list[re.Pattern[str]]:
    noun = any_of("nouns", part="records")
    return [re.compile("|".join(words.split()).format(noun=noun)) for words in WORDS["records"][meaning]]


def named_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The two columns that `names` calls an edge's ends, in any of the usual words."""
    keys = [key(name) for name in names]
    for found in (keys, [_AFFIX.sub("", name) for name in keys]):
        for u, v in _ENDS:
            if u in found and v in found:
                return found.index(u), found.index(v)
    return None


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    """A name such as bestFriend2_ID as "best friend 2 id"."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]))).casefold()


def question(name: str) -> str:
    """A heading without the form's sections, which KoBo and CommCare write before it."""
    return re.sub(r"^.*/|^form ?[.|](?:.*[.|])?", "", name)


def is_unwanted_state(name: str) -> bool:
    """Whether a heading names a bad state, as "infected" and "Is sick?" do, and "infection_free" does not."""
    return bool(_UNWANTED.match(key(question(name))))


def stem(name: str) -> str:
    """What the columns of a series have in common: "friend" for friend1, friend_2 and friend_c."""
    words = _words(name)
    if re.fullmatch(r"q \d+ \d+( text)?", words):  # A survey's question and item.
        return "".join(words.split()[:2])
    return re.sub(r"\d+( (st|nd|rd|th)\b)?|^(first|second|third|fourth|fifth) (?!name)|(?<= )[a-z]$| ", "", words)


def are_alike(first: str, second: str) -> bool:
    """Whether two columns are named as one fact about each end, as h1 and h2 are, or hh and contact_hh."""
    a, b = ({w for w in _words(question(name)).split() if not _is_side_or_id(w)} for name in (first, second))
    return bool(a and b) and (a <= b or b <= a or any(map(is_group, a & b)))


def _is_side_or_id(word: str) -> bool:
    return word.isdecimal() or is_a("sides", word) or is_a("id", word)


def is_person(name: str) -> bool:
    """Whether a column is named like the people whom the rows are about, as `id` or `respondent` are."""
    return bool(_PERSON.fullmatch(key(question(name))))


def contact_word(name: str) -> str:
    """The word by which a column is named like those people's contacts, such as "friend"; or else ""."""
    found = None if is_attribute(name) else _CONTACT.search(_words(name))
    return "" if found is None else "friend" if found[0] in "mf" else found[0]


def is_group(name: str) -> bool:
    """Whether a column is named like something that people are members of."""
    return bool(_GROUP.fullmatch(stem(question(name))))


def is_household(name: str) -> bool:
    return is_group(name) and bool(re.match(f"(?:id)?{any_of('household')}", stem(question(name))))


def is_nest(name: str) -> bool:
    """Whether a column is named like something that people may be numbered within."""
    return bool(_NEST.fullmatch("".join(word for word in _words(question(name)).split() if not _is_side_or_id(word))))


def is_attribute(name: str) -> bool:
    """Whether a column is named like a fact about a person or a contact, such as `age` or `contact_date`."""
    return key(name) in NOT_ENDS or bool(_ATTRIBUTE.search(_words(name)))


def may_name_people(name: str) -> bool:
    """Whether a column has a name, and not that of a group or an attribute."""
    return bool(name) and not is_attribute(name) and not is_group(name)


def is_tie(name: str) -> bool:
    """Whether a column is named like the presence or strength of a tie."""
    return bool(_TIE.fullmatch(key(name))) or (_words(name).endswith(" tie") and not is_attribute(name))


def is_amount(name: str) -> bool:
    """Whether a column is named like a fact that may also measure a tie, as minutes spent together do."""
    return is_a("amount", _words(name).rpartition(" ")[2])


def are_automatic(names: Sequence[str]) -> bool:
    """Whether `names` are those that a program makes up, such as V1, V2, ... or 0, 1, ..."""
    first = re.fullmatch(r"(?i)(|v|x|x\.|var|col|column ?|id|n|node|\.\.\.)([01])", names[0]) if len(names) else None
    return bool(first and all(name == f"{first[1]}{i}" for i, name in enumerate(names, int(first[2]))))
