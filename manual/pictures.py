"""Draw the manual's pictures anew, by the commands that it shows: python -m manual.pictures"""

import base64
import io
import subprocess
import sys
from functools import cache
from pathlib import Path

import nbformat
from PIL import Image

from manual import DOCS, ROOT
from manual.notebooks import executed

FOLDER = ROOT / "build" / "pictures"
GALLERY = DOCS / "gallery"

# Each picture's config, and the study and figure that it is.
OF_GALLERY = {
    "jump": "loss",
    "order": "errors",
    "map": "outcomes",
    "critical": "outcomes",
    "bail_out": "outcomes",
    "sensitivity": "sobol",
    "cascade": "tail",
    "tail": "tail",
    "tranches": "outcomes",
    "stress": "loss",
    "field": "temperature",
    "contagion": "groups",
    "blow_up": "loss",
    "bifurcation": "steady",
    "oscillation": "firing_rate",
}
# Each picture of a guide: its page, the config saved there, and the figure's place in the results.
OF_GUIDES = {
    "ice_front": ("freezing", "ice.yaml", "results-ice/ice/figures/front"),
    "ice_temperature": ("freezing", "ice.yaml", "results-ice/ice/figures/temperature"),
    "banks_tail": ("contagion", "banks.yaml", "results-banks/banks/figures/tail"),
    "brunel_rate": ("neurons", "brunel.yaml", "results-brunel/network/figures/firing_rate"),
}
OF_FINDINGS = {
    "figure2": ("paper", "figure2", "errors"),
    "local_rates": ("conjecture", "conjecture", "local_rates"),
    "noise": ("particles", "critical", "noise"),
    "cost": ("schemes", "jump", "cost"),
    "restart": ("schemes", "restart", "loss"),
    "common_noise": ("contagion", "order", "errors"),
    "implicit": ("contagion", "implicit", "cost"),
    "systemic": ("contagion", "systemic", "outcomes"),
    "melting": ("melting", "order", "errors"),
    "neurons": ("neurons", "order", "errors"),
    "phases_shape": ("phases", "shape", "outcomes"),
    "phases_drift": ("phases", "drift", "outcomes"),
}


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for task, figure in OF_GALLERY.items():
        _command("run", GALLERY / f"{task}.yaml")
        made = FOLDER / f"results-gallery/{task}/{task}/figures/{figure}.png"
        _keep(made, GALLERY / f"{task}.png")
    for script in GALLERY.glob("*.py"):
        _python(script)
        _keep(
            FOLDER / f"results-gallery/{script.stem}/{script.stem}.png", script.with_suffix(".png")
        )
    for name, (page, config, figure) in OF_GUIDES.items():
        text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
        saved = text.partition(f"<!-- save: {config} -->\n```yaml\n")[2].partition("```")[0]
        (FOLDER / config).write_text(saved, encoding="utf-8")
        _command("run", config)
        _keep(FOLDER / f"{figure}.png", DOCS / f"figures/{name}.png")
    _renew_notebook(GALLERY / "notebook.ipynb")
    for name, (config, study, figure) in OF_FINDINGS.items():
        _command("run", config)
        results = "results" if config == "paper" else f"results-{config}"
        _keep(FOLDER / results / study / f"figures/{figure}.png", DOCS / f"figures/{name}.png")


def _renew_notebook(path: Path) -> None:
    nbformat.write(notebook := executed(path, FOLDER), path)
    shown = (each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", ()))
    [picture] = [data["image/png"] for data in shown if "image/png" in data]
    _keep(io.BytesIO(base64.b64decode(picture)), path.with_suffix(".png"))


def _command(*words: str | Path) -> None:
    _python("-m", "stefan_sweep", *words)


@cache
def _python(*words: str | Path) -> None:
    subprocess.run([sys.executable, *words], cwd=FOLDER, check=True)


def _keep(source: Path | io.BytesIO, target: Path) -> None:
    """A palette makes it a third of the size."""
    with Image.open(source) as picture:
        small = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(target, optimize=True)


if __name__ == "__main__":
    main()
