"""Run the example cases with cells and doses, and draw the pictures of docs/treatment.md."""

# test: slow

from pathlib import Path

from tumour_dolfinx.cli.example import FOLDER
from tumour_dolfinx.cli.main import main

RESULTS = Path("results")


def command(*words):
    if status := main([str(word) for word in words]):
        raise SystemExit(status)


def run(example, name=None, *options):
    folder = RESULTS / (name or example)
    command("run", FOLDER / f"{example}.toml", "--output", folder, "--overwrite", *options)
    return folder


def plot(*arguments):
    command("plot", *arguments, "--no-animation", "--no-mesh")


spheroid = run("living-and-dead", None, "--set", "run.save_every=1")
plot(spheroid, "--field", "1 - live", "--times", 0, 4, 7, 10)
plot(run("radiotherapy"), "--field", "live")
plot(run("resistant-clone"), "--field", "resistant", "--contours", 0.5, "--view", "cut")

continuous = run("adaptive-therapy", "continuous-therapy", "--set", "model.parameters.pause=0")
plot(run("adaptive-therapy"), continuous, "--field", "resistant", "--times", 0, 60)
