"""Results that a release has stored open whole, and none of their cells is simulated again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stefan_sweep as ss
from tests.workflow.runs import Folder

pytestmark = pytest.mark.faults

# Each folder is as that release wrote it, less its figures and scratch. Never renew one.
RELEASES = {
    "1.0.0": ("format_1", {"noisy", "exact"}),
    "1.1.0": ("release_1_1", {"banks", "fronts", "critical"}),
    "1.2.0": ("release_1_2", {"repeats", "estimate", "ice", "network", "steady", "threshold"}),
}


@pytest.mark.parametrize("release", RELEASES)
def test_a_releases_results_open_whole_and_are_rebuilt_the_same_from_their_cells(release, tmp_path):
    name, studies = RELEASES[release]
    source, folder = Path(__file__).with_name(name), Folder(tmp_path)
    shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    before = ss.open_results(folder.out).load()
    assert set(before.children) == studies
    assert "Simulated 0 cells" in folder.run()
    for study, old in before.children.items():
        new, old = ss.open_study(folder.out, study), old.to_dataset()
        assert old.seconds.notnull().all() and "checksums" in new.attrs
        if release == "1.0.0":  # its limit_error left out the lines between rows
            old = old.drop_vars("limit_error", errors="ignore")
            assert not old.loss.isnull().any() and "checksums" not in old.attrs
        if "largest_rise_t" in old and not new.largest_rise_t.equals(old.largest_rise_t):
            # Rounding chose among equal rises, where now the first counts.
            rises = old.loss - old.loss.shift(t=1, fill_value=0)
            chosen = (rises.sel(t=each.largest_rise_t).values for each in (new, old))
            assert np.allclose(*chosen) and (new.largest_rise_t <= old.largest_rise_t).all()
            old = old.drop_vars([name for name in old if name.startswith("largest_rise_t")])
        xr.testing.assert_allclose(new[list(old)], old)
    tables = list(source.glob("out/*/*.csv"))
    assert tables
    for table in tables:
        old, new = (pd.read_csv(root / table.relative_to(source)) for root in (source, tmp_path))
        kept = [name for name in old if not name.startswith("largest_rise_t")]  # checked above
        pd.testing.assert_frame_equal(new[kept], old[kept], rtol=1e-9)
