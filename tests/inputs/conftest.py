import pytest

from tests.inputs.reading import SAMPLES, outcome


@pytest.fixture
def read_lines(tmp_path):
    def read_lines(lines, wanted=SAMPLES, **options):
        (tmp_path / "f.csv").write_text("".join(f"{line}\n" for line in lines))
        return outcome(tmp_path / "f.csv", wanted, **options)

    return read_lines
