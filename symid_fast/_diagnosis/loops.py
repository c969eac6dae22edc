"""What a loop means for a fit."""

import numpy as np

from .._base.messages import Message, Option, keyword
from .._base.text import listed
from .._methods import policy
from .._models.eigenform import form_of
from .case import Case
from .held import Held, held_output
from .skew import skew

REMEDIES = {
    "unsound": (
        "The prediction error allows for that, but the drawing is too simple for it. Draw the fast "
        "parts too, such as a radiator or the sensor, or trust only the steady-state gains."
    ),
    "no bias": "The prediction error allows for that but is less sure. The intervals reach to it.",
}


def finding(case: Case) -> str | None:
    """Returns the message on feedback, or None if no loop is seen or the fit is sound in one."""
    support = case.support
    if skew(case):  # channels that are out of step fake every sign of a loop
        return None
    if held := held_output(case):
        return _held(case, held)
    if not support.parts and (inverse := _read_backwards(case)):
        return (
            f"The output follows {case.model.input_names[inverse[0]]!r} within the same row, "
            "against its sign. If a controller computes that input from the output, this model is "
            "the controller read backwards, and not the system. Vary the set point."
        )
    if not support.reacting or (support.parts and support.predicted_rows):
        return None  # with noise on its nodes, a network is sound in a loop
    names = listed([repr(case.model.input_names[c]) for c in support.reacting])
    if support.parts:
        return Message(
            f"The input {names} reacts to the disturbances, as under a thermostat, which biases "
            "these parts. ",
            REMEDIES.get(support.reason)
            or case.advice(
                "Fit the rows themselves, or set ",
                Option("noise", True),
                ", so that the nodes get noise.",
            ),
        )
    if case.operating_point is not None:
        return Message(
            f"The input {names} reacts to the disturbances, as under a thermostat, which may bias "
            "this fit beyond its intervals. Compare it with one without ",
            keyword("varies_with"),
            ", where the prediction error allows for that.",
        )
    remedy = "This is the fit by prediction error, which allows for that"
    if support.reason == "weaker":
        remedy = "This fit may be biased, but the one by prediction error is less plausible"
    elif not support.predicted_rows:
        remedy = "This fit may be biased, so its gains' intervals reach to one by prediction error"
    return Message(
        f"The input {names} reacts to the disturbances, as under a thermostat, which biases the "
        f"simulation error. {remedy}. A loop hides much of a system, so go by the intervals. To "
        "narrow them, ",
        case.advice("give a known gain in ", Option("gains"), ", "),
        "fit a ",
        Option("network"),
        ", or record with a set point that varies more.",
    )


def _held(case: Case, held: Held) -> str:
    """Returns the message on a held output, with the channels to swap."""
    y, u = case.model.output_names[held.output], case.model.input_names[held.input]
    remedy = f"Free modes can still take {y!r} for the cause, so leave it out, or fit a drawing"
    if case.support.parts:
        remedy = f"In the drawing, let {y!r} be the end of its node's resistors, with no capacitor"
    return (
        f"The input {u!r} works against the other inputs, and {y!r} does not rise with it: it "
        f"seems that a controller holds {y!r}, as in a co-heating test. That output then shows the "
        f"controller, and not the system. Fit the power instead, with {u!r} as the output and "
        f"{y!r} as an input. {remedy}, and give {u!r} as the sensor at {y!r}."
    )


def _read_backwards(case: Case) -> tuple[int, ...]:
    """Returns the input of a model that may be a controller's inverse. At a constant set point,
    that explains the output almost exactly, by negative feedthrough with no dynamics or no gain."""
    model, (rates, _, G, H, *_) = case.scaled_model, form_of(case.scaled_model)
    if not model.order or model.D.shape[0] > 1 or case.error_shares[0] > policy.INVERSE_ERROR_SHARE:
        return ()
    c = int(model.D.argmin())
    direct, gain = float(model.D[0, c]), float(model.dc_gain[0, c])
    by_modes = np.abs(H[0] * G[:, c] / rates).sum()
    is_direct_only = min(abs(gain), by_modes) < policy.INVERSE_GAIN_SHARE * -direct
    return (c,) if direct < -policy.INVERSE_FEEDTHROUGH and is_direct_only else ()
