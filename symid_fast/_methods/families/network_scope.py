"""Which unknowns of a network have a value for each experiment."""

from ..._base import checks
from ..._base.errors import DataError
from ..._base.messages import Message
from ..._models.network import Drawing
from ..._models.reported import Reported
from ..._models.wiring import Wiring
from ..settings import EACH, EACH_OFFSET, Settings
from .network_sizes import LEVEL
from .table import SHARED, Scope

MOST = 1000  # values of single experiments: the solver's work grows with their cube


def scope_of(drawing: Drawing, wiring: Wiring, settings: Settings, experiments: int) -> Scope:
    """Returns the scope that the settings ask for. Where the surroundings are drawn, their level
    is an experiment's offset."""
    if settings.own_offsets and drawing.varies and not wiring.has_surroundings:
        raise DataError(
            Message(
                "with factors or a flow that repeats, ",
                EACH_OFFSET,
                ' needs the node "0", whose level it is. Draw that, or name an unlogged flow in ',
                EACH,
            )
        )
    if settings.each:
        _check_parts(drawing, settings.each, experiments)
    each = settings.each + (LEVEL,) * (settings.own_offsets and wiring.has_surroundings)
    if len(each) * experiments > MOST:
        raise DataError(
            f"a network takes up to {MOST} values that belong to single experiments, not "
            f"{len(each)} for each of {experiments}: fit fewer experiments at a time"
        )
    return Scope(each, experiments) if each and experiments > 1 else SHARED


def _check_parts(drawing: Drawing, each: tuple[str, ...], experiments: int) -> None:
    """Raises an error unless each part in `each` can have a value for each experiment: it must be
    fitted, there must be several experiments, and its labels must not clash with other names."""
    for name in each:
        if name in drawing.derived:
            raise DataError(
                Message(f"{name!r} is derived, so name the parts that change it in ", EACH)
            )
        checks.choice(name, Message("part in ", EACH, ","), drawing.fitted)
        if len(set(drawing.limits(name))) == 1:
            raise DataError(Message(f"{name!r} has a known value, so it cannot be in ", EACH))
    if experiments < 2:
        raise DataError(
            Message(
                EACH,
                " needs several experiments: give the records before and after a change, as a list",
            )
        )
    names = {*drawing.fitted, *drawing.derived}
    for label, name in Reported(drawing, each, experiments).drawn.items():
        if label != name and label in names:
            raise DataError(
                f"{label!r} is the name of {name!r} in one experiment: rename that part"
            )
