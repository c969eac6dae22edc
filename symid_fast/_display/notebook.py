"""Models and drawings in a notebook."""

from .._models.model import Model
from .._models.network import Network, drawing_of, has_all_resistors
from . import answers, document, report
from .page import picture

MOST_BOXES = 200  # of a diagram


def as_html(subject: Model | Network) -> str:
    """Returns a model's report, or a network's diagram and tables, as HTML."""
    if isinstance(subject, Model):
        return document.as_html(report.of_model(subject))
    tables, drawing = document.as_html(answers.of_drawing(subject)), drawing_of(subject)
    if has_all_resistors(subject) or len(drawing.nodes) + len(drawing.pairs) > MOST_BOXES:
        return tables
    from .network_plots import plot_drawing  # which loads Matplotlib

    return picture(plot_drawing(subject), "The network") + tables
