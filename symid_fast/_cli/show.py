"""symid show"""

import json
from argparse import Namespace

from .._display import document, plain, report
from .._models.model import Model


def run(arguments: Namespace) -> int:
    model = Model.load(arguments.model)
    if arguments.spice:
        print(netlist(model, arguments.spice, arguments.name), end="")
    elif arguments.json:
        print(json.dumps(plain.model_data(model)))
    else:
        print(document.as_text(report.of_model(model)))
    return 0


def netlist(model: Model, form: str, name: str) -> str:
    if form == "model":
        return model.to_spice(name)
    return (model.to_foster() if form == "foster" else model.to_cauer()).to_spice(name)
