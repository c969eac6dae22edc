"""The library's messages name keywords. The command's name the flags that stand for those."""

import re

PHRASES = {
    'initial_state="steady"': "--steady",
    "initial_state=.": "--steady or --no-initial-state.",
    'offset="each"': "--each-offset",
    "in known=": "under [known] in the drawing",
    "in known,": "under [known],",
    "fit a network=": "fit a --network",
    "StepResponse(y, t), or use symid curve": "it by symid curve",
    "to read or Record": "as --hold",
    "start=None": "--cooling",
}
SPELLED = {"gains": "gain", "offset": "known-offset", "inputs": "input"}
KEYWORDS = (
    "order|method|start|end|initial_state|offset|feedthrough|network|gains|varies_with|delay|robust"
    "|priors|noise|stable|reciprocal|max_iterations|hold|errors|nodes|rows|time|inputs|output|hz|omega"
    "|real|imag|minus_imag|magnitude|degrees|radians|dt|dayfirst|timezone|decimal|sheet|time_unit"
    "|max_gap|join|long|define"
)
_MENTION = re.compile(
    r"(?<!\w)'[^']*'(?!\w)"  # a name of the user's, which stays as it is
    rf"|(?P<phrase>{'|'.join(map(re.escape, PHRASES))})"
    rf'|(?<![\w/.-])(?P<key>{KEYWORDS})=(?P<value>True|False|"\w+"|\d+|\{{[^}}]*\}})?'
    r"|(?<![\w/.-])(?P<bare>varies_with|max_iterations|max_gap|time_unit)(?![\w/]|\.\w)"
)


def with_flags(message: str) -> str:
    return _MENTION.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    if found["phrase"]:
        return PHRASES[found["phrase"]]
    if not (key := found["key"] or found["bare"]):
        return found[0]
    flag, value = key.replace("_", "-"), found["value"] or ""
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{flag}"
    if pairs := re.findall(r'"([^"]*)": "(\w+)"', value):
        return " ".join(f"--{flag} {name}={each}" for name, each in pairs)
    return f"--{SPELLED.get(key, flag)} {value.strip(chr(34))}".strip()
