"""Where the workflow, the shipped configs and the data are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package; a checkout has them at its top level.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
SNAKEFILE = ROOT / "Snakefile"
PROFILE = ROOT / "profiles" / "default" / "profile.yaml"
CONFIGS = ROOT / "config"
DEFAULT_CONFIG = CONFIGS / "paper.yaml"
# How `stefan-sweep run` names its config, which leaves Snakemake's --config to the user.
CONFIG_VARIABLE = "STEFAN_SWEEP_CONFIG"
# How `stefan_sweep.run` hands on a config that it has read: a file of it and its folder, as JSON.
GIVEN_VARIABLE = "STEFAN_SWEEP_GIVEN"
PRINTED_RATES = ROOT / "data" / "printed"
