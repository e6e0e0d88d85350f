import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.text import read_text
from tests.inputs.reading import DRAWS, outcome

TEXT = "Größe – 5 €\nx: 1\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding, mark",
    [("cp1252", ""), *((name, mark) for name in ["utf-8", *WIDE] for mark in ["", "\ufeff"])],
)
def test_every_encoding_and_line_end_gives_the_clean_text(tmp_path, encoding, mark, line_end):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_come_at_the_end_of_a_large_file(tmp_path, encoding):
    text = "0.5\n" * 100_000 + "# café\n"
    (tmp_path / "f").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "f", 10**6) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["", "1", "é", "0.5\n"])
@pytest.mark.parametrize("dos_end", ["", "\x1a"])
def test_a_very_short_text_is_read(tmp_path, encoding, text, dos_end):
    (tmp_path / "f").write_bytes((text + dos_end).encode(encoding))
    assert read_text(tmp_path / "f", 100) == text


@pytest.mark.parametrize("encoding", WIDE)
@pytest.mark.parametrize("digits", [1, 4, 8, 16])
def test_bare_numbers_with_no_bom_are_read(tmp_path, encoding, digits):
    text = "".join(f"{value / 7:.{digits}f},{value / 3:.{digits}f}\n" for value in DRAWS)
    (tmp_path / "f").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "f", 10**4) == text


@pytest.mark.parametrize("bank", ["BMO", "MZ Bank", "ID3", "OTTO"])
def test_text_that_begins_as_a_binary_format_does_is_read(tmp_path, bank):
    (tmp_path / "f").write_text(f"{bank},0.5\n")
    assert read_text(tmp_path / "f", 100) == f"{bank},0.5\n"


def mixed(folder, text, bom=""):
    """Write text in UTF-8, and add a comment to it in Windows-1252.

    Its é is not among the last bytes, where chardet would take it for UTF-8 that was cut short.
    """
    (folder / "f").write_bytes((bom + text).encode() + "# café noir\n".encode("cp1252"))
    return folder / "f"


@pytest.mark.parametrize("bom", ["", "\ufeff"])
def test_mixed_encodings_do_not_touch_the_numbers_beside_a_label(tmp_path, bom):
    assert outcome(mixed(tmp_path, "0.5;Łódź\n2;µ\n1.25;Größe\n", bom)) == ([0.5, 2, 1.25], [])


@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize(
    "cell", ["1\u00a0000.5", "1\u202f000.5", "1’000.5", "\u00a00.5", "−0.5", "5e−1", "5µ"]
)
def test_a_number_that_mixed_encodings_garble_is_refused(tmp_path, cell, row):
    cells = ["0.25", "2.5", "1.75"]
    text = "".join(f"{each}\n" for each in [*cells[:row], cell, *cells[row:]])
    with pytest.raises(InputError, match=f"line {row + 1}: .* has a garbled number"):
        outcome(mixed(tmp_path, text))


def test_a_column_of_garbled_numbers_does_not_let_its_neighbour_be_read(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* has a garbled number"):
        outcome(mixed(tmp_path, "price;move\n8.5;−0.5\n7.5;−1.5\n6.5;−2.5\n"))


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"PK\x03\x04sheet", "Excel workbook"),
        (bytes(range(100)), "binary"),
        ("x: 1".encode("utf-16")[:-1], "damaged"),
        (b"1" * 101, "larger than the limit"),
    ],
)
def test_a_file_that_is_no_text_or_too_large_is_refused(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 100)


def test_a_folder_or_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)
    with pytest.raises(InputError, match="absent does not exist"):
        read_text(tmp_path / "absent", 100)
