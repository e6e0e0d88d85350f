import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.yaml_file import read_yaml


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "my.yaml").write_text(text, encoding="utf-8")
        return read_yaml(tmp_path / "my.yaml")

    return read


@pytest.mark.parametrize("typed", ["1:00:00", "1e-4", "010", "no", "0x1F", "2024-01-01", ".nan"])
def test_a_scalar_arrives_as_it_was_typed(read, typed):
    assert read(f"{typed}: [{typed}]") == {typed: [typed]}


def test_only_an_unquoted_null_is_none(read):
    assert list(read("a:\nb: null\nc: ~\nd: 'null'").values()) == [None, None, None, "null"]
    assert read("# nothing\n") is None


def test_own_keys_beat_merged_ones_and_earlier_merges_beat_later_ones(read):
    data = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc:\n  x: 3\n  <<: [*a, *b]\n")
    assert data["c"] == {"x": "3", "y": "1", "z": "2"}


def test_changing_an_alias_leaves_its_anchor_alone(read):
    data = read("a: &a [1]\nb: *a")
    data["b"].clear()
    assert data["a"] == ["1"]


def test_an_unknown_key_is_left_out_if_it_only_holds_anchors(tmp_path):
    (path := tmp_path / "my.yaml").write_text("mine: [&a 1]\nother: [1]\nstudies: *a\nclustr: &b 2")
    assert list(read_yaml(path, ["studies", "cluster"])) == ["other", "studies", "clustr"]


def test_blanks_that_nobody_can_see_are_harmless(read):
    assert read("a:\t\n\u00a0\u00a0b:\u00a01\t\n") == {"a": {"b": "1"}}


@pytest.mark.parametrize(
    "text, message",
    [
        ("a:\n  n: 1\n  n: 2", "line 3: n is a duplicate key: it is on line 2"),
        ("a:\n\tb: 1", "line 2: .*spaces, not tabs"),
        ("a: [1, 2\nb: 3", "line 2: .*from line 1.*Close each"),
        ('a: "C:\\data"', "line 1: .*single quotes"),
        ("a: 1\n---\nb: 2", "line 2: .*one document"),
        ("a: &a [*a]", "line 1: .*contains itself"),
        ("a: !!python/tuple [1]", "line 1: the tag"),
        ("a: 1\nb: \x7f", r"line 2: the character U\+007F"),
        ("a:\n  <<: 3", "line 2: << can merge only"),
    ],
)
def test_a_fault_is_reported_with_file_line_and_remedy(read, text, message):
    with pytest.raises(InputError, match=f"my.yaml, {message}"):
        read(text)


def test_aliases_cannot_blow_a_small_file_up(read, monkeypatch):
    monkeypatch.setattr("stefan_sweep.inputs.yaml_file.MOST_VALUES", 10_000)
    levels = [f"l{i}: &l{i} [{', '.join([f'*l{i - 1}'] * 9)}]" for i in range(1, 12)]
    with pytest.raises(InputError, match="fewer aliases"):
        read("\n".join(["l0: &l0 [x]", *levels]))
