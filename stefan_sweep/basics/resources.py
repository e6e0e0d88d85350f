"""The paths of the workflow, the configs and the data that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package; a checkout has them at its top level.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
SNAKEFILE = ROOT / "Snakefile"
PROFILE = ROOT / "profiles" / "default" / "profile.yaml"
CONFIGS = ROOT / "config"
DEFAULT_CONFIG = CONFIGS / "paper.yaml"
# `stefan-sweep run` puts its config's path here, which leaves Snakemake's --config to the user.
CONFIG_VARIABLE = "STEFAN_SWEEP_CONFIG"
# `stefan_sweep.run` saves its config, and that config's folder, in the JSON file named here.
GIVEN_VARIABLE = "STEFAN_SWEEP_GIVEN"
PRINTED_RATES = ROOT / "data" / "printed"
