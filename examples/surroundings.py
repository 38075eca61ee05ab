"""Run the example cases with a gel and a duct, and draw their pictures for docs/surroundings.md."""

# test: slow

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.cli.example import FOLDER


def run(example, name, *changes):
    case = read_case(FOLDER / f"{example}.toml", changes)
    times = {"end": case.run.end, "save_every": case.run.save_every}
    folder = f"results/{name}"
    return td.simulate(
        case.model, case.shape, case.numerics, output=folder, overwrite=True, **times
    )


gels = {
    name: run("gel", name.replace(" ", "-"), f"model.parameters.gel={stiffness}")
    for name, stiffness in {"soft gel": 2e4, "medium gel": 4e4, "stiff gel": 8e4}.items()
}
td.compare(gels, "results/gels.png", times=[0, 5, 10, 20, 40], mesh=False)
run("duct", "duct").plot(mesh=False)
