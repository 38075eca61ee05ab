"""Run the example cases with species, and draw the pictures of docs/model.md."""

# test: slow

from pathlib import Path

from tumour_dolfinx.cli.example import FOLDER
from tumour_dolfinx.cli.main import main

PICTURES = {
    "nutrient": ["--field", "c"],
    "necrotic-core": ["--field", "oxygen", "--times", "0", "4", "8", "24"],
    "doses": ["--field", "drug", "--times", "2", "2.25", "2.5", "3"],
    "turing": ["--field", "activator", "--view", "boundary"],
}

for name, options in PICTURES.items():
    folder = str(Path("results", name))
    for command in (
        ["run", str(FOLDER / f"{name}.toml"), "--output", folder, "--overwrite"],
        ["plot", folder, "--no-animation", *options],
    ):
        if status := main(command):
            raise SystemExit(status)
