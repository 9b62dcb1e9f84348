"""What a column's name says about it."""

import re
from collections.abc import Sequence
from functools import lru_cache

from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.table import key

NOUNS = ("node", "vertex", "person", "patient", "participant", "user", "member", "actor", "id", "name")
NOT_ENDS = PROBABILITY_NAMES | {"weight", "count", "time", "timestamp", "date", "duration", "type", "index", "value"}

_END_NAMES = [  # The likeliest come first.
    *(pair.split("-") for pair in ["source-target", "from-to", "src-dst", "src-dest", "source-destination"]),
    *(pair.split("-") for pair in ["ego-alter", "sender-receiver", "sender-recipient", "i-j", "u-v", "v1-v2"]),
    *(pair.split("-") for pair in ["caller-callee", "giver-receiver", "follower-followee", "nominator-nominee"]),
    *([noun + a, noun + b] for noun in NOUNS for a, b in ("12", "ab", "ij")),
    *([noun, other] for noun in NOUNS for other in ("contact", "friend", "partner", "neighbor", "neighbour")),
    *(pair.split("-") for pair in ["infector-infectee", "infector-infected", "tail-head", "tails-heads"]),
    *([case + "id", "contactid"] for case in ("case", "index", "indexcase")),
    *(
        pair.split("-")
        for pair in ["indexcase-contact", "respondent-nominee", "respondent-alter", "primarycase-secondarycase"]
    ),
]
_AFFIX = re.compile(r"^(node|person|id)(?=source|target|from|to)|(?<=.)(nodeid|node|person|id|name|label)$")
_ID = "(?:id|ids|name|no|nr|num|number|code|label)"
_PERSON = re.compile(
    rf"(?:id)?(?:{'|'.join(NOUNS)}|respondent|resp|ego|subject|student|pupil|child|case|indexcase|individual|indiv"
    rf"|employee|client|resident|attendee|author|director|player|woman|nominator|infectee|coupon){_ID}?"
    rf"|(?:record|study|unique|index|line|your|full|first|[aipsu]){_ID}|line"
)
_CONTACT = re.compile(
    r"\b(?:[mf](?=f(?:[an]?id)?\b)|friend|contact|alter(?!n)|nom(?=s?\b|in)|partner|peer|neighbo|infector|source"
    r"|parent|mother|father|spouse|sibling|recruiter|referr|advi[cs]|colleague|buddy|boss|supervisor|manager|mentor"
    r"|classmate|infected ?by|knows|talk|named|enem|dislike|connections|ances)|(?:(?<=best)|(?<=male)|(?<=close))friend"
)
_NESTS = (
    "household|hhold|hh|family|compound|village|vill?|community|class|classroom|school|site|cluster|ward"
    "|group|team|district|town|city|cohort|camp|clinic|facility|department|dept"
)
_NEST = re.compile(rf"(?:id)?(?:{_NESTS}|network|net){_ID}?")
_GROUP = re.compile(
    rf"(?:id)?(?:{_NESTS}|house|home|club|event|meeting|session|room|workplace|organi[sz]ation|org|company|board"
    rf"|committee|project|course|venue|place|location|affiliation|activity|church|movie|film|paper)(?:e?s)?{_ID}?"
)
_HOUSEHOLD = re.compile("(?:id)?(?:house|hh|family|home)")
_ATTRIBUTE = re.compile(
    r"\b(?:ages?|sex|gender|female|male|race|ethnicity|religion|income|edu|educ|education|job|occupation|height|bmi|grade|score|size|status"
    r"|dates?|time|timestamp|days?|week|month|year|wave|round|hours?|minutes?|second(?! )|seconds|duration|onset"
    r"|start|end|type|kind|relation|relationship|layer|role|rank|order|weight|values?|count|total|freq|frequency|strength"
    r"|close|closeness|distance|lat|lon|latitude|longitude|phone|outcome|complete|same|active|treated|state|degree"
    r"|rating|interval|directed|mutual|reciprocal|prob|probability)\b"
    r"|^(?:n|num|number|no of|has|is|any) [a-z]{3}|^p \d\d$"
)
_AMOUNTS = {"minutes", "hours", "closeness", "score", "rating", "total", "count", "weight", "relation", "relationship"}
_TIE = re.compile(
    r"(?:is|has|edge|tie|n|num|total)?(?:(?:tie|edge|link|weight|value|strength|count|freq|frequency|duration)s?\d*"
    r"|(?:tied|linked|connected|connection|friend|friendship|advice|know|contact|nominated|interaction|present)s?)|[nwy]"
)


def named_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The two columns that `names` calls an edge's ends, in any of the usual words."""
    keys = [key(name) for name in names]
    for found in (keys, [_AFFIX.sub("", name) for name in keys]):
        for u, v in _END_NAMES:
            if u in found and v in found:
                return found.index(u), found.index(v)
    return None


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    """ "bestFriend2_ID" as "best friend 2 id"."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]))).casefold()


def stem(name: str) -> str:
    """What the columns of a series have in common: "friend" for friend1, friend_2 and friend_c."""
    words = _words(name)
    if re.fullmatch(r"q \d+ \d+( text)?", words):  # A survey's question and item.
        return "".join(words.split()[:2])
    return re.sub(r"\d+( (st|nd|rd|th)\b)?|^(first|second|third|fourth|fifth) (?!name)|(?<= )[a-z]$| ", "", words)


def is_person(name: str) -> bool:
    """Whether a column is named like the people whom the rows are about, as `id` or `respondent` are."""
    return bool(_PERSON.fullmatch(key(name.rpartition("/")[2])))  # KoBo writes section/question.


def contact_word(name: str) -> str:
    """The word by which a column is named like those people's contacts, such as "friend"; or else ""."""
    found = None if is_attribute(name) else _CONTACT.search(_words(name))
    return "" if found is None else "friend" if found[0] in "mf" else found[0]  # Add Health has mf1 and ff1.


def is_naming(first: str, second: str) -> bool:
    """Whether two columns are named as if the people of the first had named those of the second."""
    return (is_person(first) and bool(contact_word(second))) or key(first) == "follower"


def is_group(name: str) -> bool:
    """Whether a column is named like something that people are members of."""
    return bool(_GROUP.fullmatch(stem(name.rpartition("/")[2])))


def is_household(name: str) -> bool:
    return is_group(name) and bool(_HOUSEHOLD.match(stem(name.rpartition("/")[2])))


def is_nest(name: str) -> bool:
    """Whether a column is named like something that people may be numbered within."""
    own = re.sub(r"^(ego|source|from) | (i|1|a|ego|source|from)$", "", _words(name.rpartition("/")[2]))
    return bool(_NEST.fullmatch(key(own)))


def is_attribute(name: str) -> bool:
    """Whether a column is named like a fact about a person or a contact, such as `age` or `contact_date`."""
    return key(name) in NOT_ENDS or bool(_ATTRIBUTE.search(_words(name)))


def may_name_people(name: str) -> bool:
    """Whether a column has a name, and not that of a group or an attribute."""
    return bool(name) and not is_attribute(name) and not is_group(name)


def is_row_number(name: str) -> bool:
    """Whether a column is named like one that merely numbers the rows."""
    return key(name) in ("id", "no", "row", "unnamed0")


def is_tie(name: str) -> bool:
    """Whether a column is named like the presence or strength of a tie."""
    return bool(_TIE.fullmatch(key(name))) or (_words(name).endswith(" tie") and not is_attribute(name))


def is_amount(name: str) -> bool:
    """Whether a column is named like a fact that may also measure a tie, as minutes spent together do."""
    return _words(name).rpartition(" ")[2] in _AMOUNTS


def are_automatic(names: Sequence[str]) -> bool:
    """Whether `names` are those that a program makes up, such as V1, V2, ... or 0, 1, ..."""
    first = re.fullmatch(r"(?i)(|v|x|x\.|var|col|column ?|id|n|node|\.\.\.)([01])", names[0]) if len(names) else None
    return bool(first and all(name == f"{first[1]}{i}" for i, name in enumerate(names, int(first[2]))))


def is_membership(name: str) -> bool:
    """Whether a column is named like the answer to whether a person belongs to the row's group."""
    return key(name) in ("attended", "attendance", "attends", "present", "ismember", "membership", "belongs", "tie")
