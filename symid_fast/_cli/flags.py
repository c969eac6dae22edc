"""The library's messages name keywords. The command's name the flags that stand for those."""

from .._base import messages
from .._base.messages import Message, Option

IRREGULAR = (
    (Option("initial_state", "steady"), "--steady"),
    (Option("initial_state"), "--steady or --no-initial-state"),
    (Option("offset", "each"), "--each-offset"),
    (Option("offset"), "--known-offset"),
    (Option("start", None), "--cooling"),
    (messages.IN_KNOWN, "under [known]"),
    (messages.IN_KNOWN_ARGUMENT, "under [known] in the drawing"),
    (messages.TO_READ_OR_RECORD, "as --hold"),
    (messages.AS_STEP_RESPONSE, "it by symid curve"),
)
SINGULAR = {"gains": "gain", "inputs": "input"}


def with_flags(message: str | BaseException) -> str:
    """Returns a message, or that of an error or a warning, with flags in place of its options."""
    return Message(message).spelled(as_flag)


def as_flag(option: Option) -> str:
    """Returns what a user of the command types for `option`."""
    for irregular, words in IRREGULAR:
        if option == irregular:
            return words
    if option.keyword == "by":
        return f"symid batch --group {option.value}"
    name, value = SINGULAR.get(option.keyword, option.keyword).replace("_", "-"), option.value
    if value is ... or value is True:
        return f"--{name}"
    if value is False:
        return f"--no-{name}"
    if isinstance(value, list):
        return " ".join(f"--{name} {each}" for each in value)
    if not isinstance(value, dict):
        return f"--{name} {value}"
    if option.keyword == "varies_with":
        ((column, knots),) = value.items()
        return f"--{name} {column} --knots {' '.join(map(str, knots))}"
    return " ".join(f"--{name} {column}={each}" for column, each in value.items())
