"""symid show"""

import json
from argparse import Namespace

from .._display import report
from .._models.model import Model


def run(arguments: Namespace) -> int:
    model = Model.load(arguments.model)
    if arguments.spice:
        circuit = model.to_foster() if arguments.spice == "foster" else model.to_cauer()
        print(circuit.to_spice(arguments.name), end="")
    else:
        print(json.dumps(report.model_data(model)) if arguments.json else report.model_text(model))
    return 0
