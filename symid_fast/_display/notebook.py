"""Models and drawings in a notebook."""

from .._models.model import Model
from .._models.network import Network
from . import answers, document, report
from .page import picture


def as_html(subject: Model | Network) -> str:
    """Returns a model's report, or a network's diagram and tables, as HTML."""
    if isinstance(subject, Model):
        return document.as_html(report.of_model(subject))
    from .network_plots import plot_drawing  # which loads Matplotlib

    return picture(plot_drawing(subject), "The network") + document.as_html(
        answers.of_drawing(subject)
    )
