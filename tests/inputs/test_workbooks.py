import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.columns import workbooks
from tests.inputs.reading import DRAWS, POINTS, SAMPLES, TABLE, outcome

COLUMN = [[value] for value in DRAWS]
CALCULATED = (b' fullCalcOnLoad="1"', b"")


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def archive(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in parts.items():
            packed.writestr(name, content)
    return file.getvalue()


def edited(data, *changes):
    """The workbook with changes to its XML, for what openpyxl cannot write."""
    with zipfile.ZipFile(io.BytesIO(data)) as packed:
        parts = {name: packed.read(name).replace(b"<v/>", b"<v />") for name in packed.namelist()}
    for old, new in changes:
        assert any(old in content for content in parts.values())
        parts = {name: content.replace(old, new) for name, content in parts.items()}
    return archive(parts)


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=SAMPLES, **options):
        path = tmp_path / "no_suffix"
        path.write_bytes(content if isinstance(content, bytes) else workbook(Data=content))
        return outcome(path, wanted, **options)

    return read


TABLES = {
    "bare": POINTS,
    "title and margins": [["Table 1"], [], [None, "x", "f"], *([None, *p] for p in POINTS)],
    "swapped": [["density", "x"], *(point[::-1] for point in POINTS)],
    "rows": [["x", 0, 1, 2.5, 3], ["f", 0.25, 0.5, 0.125, 0]],
    "text": [[f" {x}", str(f)] for x, f in POINTS],
    "text with commas among numbers": [[0, "0,25"], [1, 0.5], ["2,5", 0.125], [3, 0]],
    "comments": [["# seed", 42], *POINTS, ["% end"]],
    "dates and flags": [[datetime.date(2024, 1, 1), *point, True] for point in POINTS],
    "names with a #": [[f"#{number}", *point] for number, point in enumerate(POINTS)],
}


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_a_sheet_gives_its_points(read, form):
    assert read(TABLES[form], TABLE) == (POINTS, [])


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("rows, wanted", [(POINTS, TABLE), (DRAWS, SAMPLES)])
def test_whatever_pandas_writes_is_read_back(read, rows, wanted, index, header):
    pd.DataFrame(rows).to_excel(file := io.BytesIO(), index=index, header=header)
    assert read(file.getvalue(), wanted)[0] == rows


def test_a_first_0_that_may_be_the_header_of_pandas_comes_with_a_notice(read):
    assert read([[0], [0.5], [2], [1.25]]) == ([0, 0.5, 2, 1.25], [1])


def test_every_bit_of_a_number_is_kept(read):
    data = edited(workbook(Data=[[0.25], [1.5]]), (b"0.25", b"0.30000000000000004"))
    assert read(data) == ([0.1 + 0.2, 1.5], [])


def test_the_decimal_mark_applies_only_to_numbers_stored_as_text(read):
    assert read([[1.125], ["2,375"], ["1.250"]], decimal="comma")[0] == [1.125, 2.375, 1250]


def test_a_sheet_loses_a_year_and_a_total_as_text_does(read):
    rows = [["name", 2024], *(["B", value] for value in DRAWS), [], ["Total", "=SUM(B2:B21)"]]
    assert read(rows) == (DRAWS, [1, 23])


def test_a_formula_counts_by_its_saved_result(read):
    data = workbook(Data=[[0.5], ["=A1*3"], ["=A1*0"], [2.5]])
    results = (b"3</f><v />", b"3</f><v>1.5</v>"), (b"0</f><v />", b"0</f><v>0</v>")
    assert read(edited(data, *results, CALCULATED))[0] == [0.5, 1.5, 0, 2.5]
    with pytest.raises(InputError, match="row 3: the position is a formula with no saved result"):
        read(edited(data, *results))  # XlsxWriter saves 0, and asks Excel to calculate


def test_rows_beyond_the_stated_size_are_read(read):
    assert read(edited(workbook(Data=COLUMN), (b"A1:A20", b"A1:A5"))) == (DRAWS, [])


def test_the_only_visible_sheet_with_numbers_is_read(read):
    data = workbook(["Old"], Notes=[["See Data"]], Empty=[], Old=[[1.5], [2.5]], Data=COLUMN)
    assert read(data) == (DRAWS, [])
    assert read(data, sheet="old")[0] == read(data, sheet="3")[0] == [1.5, 2.5]


def test_several_sheets_with_numbers_need_a_choice(read):
    data = workbook(First=[[1.5], [2.5]], Second=COLUMN)
    with pytest.raises(InputError, match="Set sheet to one of: First, Second"):
        read(data)
    with pytest.raises(InputError, match=r"has no sheet Secnd\. Did you mean Second"):
        read(data, sheet="Secnd")
    with pytest.raises(InputError, match="is no workbook"):
        read(b"0.5\n", sheet="First")


@pytest.mark.parametrize(
    "cell, fault",
    [
        (True, "TRUE, which is not a number"),
        (datetime.date(2024, 5, 1), "2024-05-01, which is not a number"),
        ("#DIV/0!", "#DIV/0!, which is not a finite number"),
        ("=A2*2", "a formula with no saved result"),
        (-1, "-1, which is negative"),
    ],
)
def test_a_fault_is_reported_with_its_sheet_and_row(read, cell, fault):
    with pytest.raises(InputError, match=f"sheet Data, row 4: the position is {fault}"):
        read([["d"], [0.5], [], [cell], [1.5]])


@pytest.mark.parametrize(
    "content, message",
    [
        ([["=1/2"], [1.5], [2.5]], "row 1: the position is a formula with no saved result"),
        ([["=1/2"], ["=1/4"]], "row 1: it has a formula with no saved result"),
        ([], "has no rows of numbers"),
        (workbook(Data=COLUMN)[:-100], "damaged or cut short"),
        (edited(workbook(Data=COLUMN), (b"</sheetData>", b"")), "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0", "old .xls format"),
        (archive({"content.xml": ""}), "is an OpenDocument file. Save it as .xlsx or CSV"),
        (archive({"data.csv": "1"}), "is a zip archive, not a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_workbook_that_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "limit, message",
    [("LIMIT_BYTES", "unpacks to more"), ("MOST_SHEET_ROWS", "rows"), ("MOST_CELLS", "cells")],
)
def test_a_workbook_past_a_limit_is_refused(read, monkeypatch, limit, message):
    monkeypatch.setattr(workbooks, limit, 10)
    with pytest.raises(InputError, match=f"{message} than the limit"):
        read([[limit], *COLUMN])
