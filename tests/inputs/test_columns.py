import os

import numpy as np
import pandas as pd
import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs import columns
from stefan_sweep.inputs.columns import read_columns
from stefan_sweep.inputs.columns.wanted import Wanted
from tests.inputs.reading import SAMPLES, TABLE

POINTS = [[0, 0.25], [1, 0.5], [2.5, 0.125]]
POSITIONS = [0.5, 2, 1.25]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "numbers.csv"


@pytest.fixture
def read(path):
    def read(text, wanted, decimal=None):
        path.write_bytes(text.encode())
        values = read_columns(path, wanted, decimal).values
        return (values if len(wanted) > 1 else values[:, 0]).tolist()

    return read


TABLES = {
    "bare": "0,0.25\n1,0.5\n2.5,0.125",
    "padded": " x , density \n 0 , 0.25\n 1 , .5\n 2.5 , 1.25E-1\n",
    "comma and space": "0, 0.25\n1, 0.5\n2.5, 0.125",
    "German Excel": "sep=;\r\nOrt;Dichte;;\r\n0;0,25;;\r\n;;;\r\n1;0,5;;\r\n2,5;0,125;;\r\n",
    "tabs and decimal commas": "x [m]\tf(x)\n0\t0,25\n1\t0,5\n2,5\t0,125\n",
    "tabs for alignment": "0\t\t0.25\n1\t\t0.5\n2.5\t0.125\n",
    "spaces and decimal commas": "0   0,25\n1   0,5\n2,5 0,125\n",
    "quoted decimal commas": '"0","0,25"\n"1","0,5"\n"2,5","0,125"\n',
    "R write.csv": '"","a","b"\n"1",0,0.25\n"2",1,0.5\n"3",2.5,0.125\n',
    "R write.csv2": '"";"a";"b"\n"1";0;0,25\n"2";1;0,5\n"3";2,5;0,125\n',
    "R write.table": '"a" "b"\n"1" 0 0.25\n"2" 1 0.5\n"3" 2.5 0.125\n',
    "R row names": '"a" "b"\n"row a" 0 0.25\n"row b" 1 0.5\n"row c" 2.5 0.125\n',
    "title": "Table 1; run 3, of 2024\n\nx density\n0 0.25\n1 0.5\n2.5 0.125\n",
    "title and no header": "My density,\n0,0.25\n1,0.5\n2.5,0.125\n",
    "comments": "# a, b\n0,0.25 # start\n% 7,7\n1,0.5\n\n// end\n2.5,0.125\n",
    "empty first column": ",x,f\n,0,0.25\n,1,0.5\n,2.5,0.125\n",
    "swapped columns": "density,x\n0.25,0\n0.5,1\n0.125,2.5\n",
    "named among more": "x,cdf,density\n0,0,0.25\n1,0.4,0.5\n2.5,1,0.125\n",
    "a column of notes": "x,f,note\n0,0.25,\n1,0.5,the peak\n2.5,0.125,\n",
    "Fortran": "0.0D0 2.5D-1\n1.0D0 5.0D-1\n2.5D0 1.25D-1\n",
}
LISTS = {
    "bare": "0.5\n2\n1.25\n",
    "decimal commas": "0,5\n2\n1,25\n",
    "decimal commas and a header": "distance to default\n0,5\n2,0\n1,25\n",
    "title and header": "Banks in 2024\ndistance\n0.5\n2\n1.25\n",
    "trailing commas": "d,,\n0.5,,\n2,,\n1.25,,\n",
    "names": 'bank,d\n"Alder, Inc.",0.5\nBank #2,2\nBank of 3 Rivers,1.25\n',
    "all quoted": '"bank","d"\n"A","0.5"\n"B","2"\n"C","1.25"\n',
    "names and spaces": "bank d\nA 0,5\nB 2,0\nC 1,25\n",
    "dates": "2024-01-01 12:00,0.5\n2024-01-02 12:00,2\n2024-01-03 12:00,1.25\n",
    "numbered banks": "bank,d\n17,0.5\n4,2\n230,1.25\n",
    "R write.table": '"x"\n"1" 0.5\n"2" 2\n"3" 1.25\n',
}


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_a_table_gives_its_points(read, form):
    assert read(TABLES[form], TABLE) == POINTS


@pytest.mark.parametrize("form", LISTS)
def test_every_form_of_a_list_gives_its_positions(read, form):
    assert read(LISTS[form], SAMPLES) == POSITIONS


@pytest.mark.parametrize("wanted, rows", [(TABLE, POINTS), (SAMPLES, [[x] for x in POSITIONS])])
@pytest.mark.parametrize("sep, decimal", [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
@pytest.mark.parametrize("header", [True, False, "named"])
@pytest.mark.parametrize("index", [True, False])
def test_whatever_pandas_writes_is_read_back(read, wanted, rows, sep, decimal, header, index):
    frame = pd.DataFrame(rows, columns=["a", "b"][: len(wanted)] if header == "named" else None)
    text = frame.to_csv(sep=sep, decimal=decimal, header=bool(header), index=index)
    bare_decimal_commas = text == "0,5\n2,0\n1,25\n"  # which might be an index and values
    values = read(text, wanted, "comma" if bare_decimal_commas else None)
    assert np.reshape(values, (3, -1)).tolist() == rows


def test_a_header_that_numpy_wrote_as_a_comment_names_the_columns(path):
    np.savetxt(path, np.fliplr(POINTS), header="density x")
    assert read_columns(path, TABLE).values.tolist() == POINTS


def test_a_first_point_at_0_1_is_not_taken_for_a_header(read):
    assert read("0,1\n2,0\n", TABLE) == [[0, 1], [2, 0]]
    assert read("0,1\n0.5,0.5\n", TABLE) == [[0, 1], [0.5, 0.5]]
    assert read("0\n0.5\n2\n", SAMPLES) == [0, 0.5, 2]


def test_dropping_a_lone_0_as_a_header_comes_with_a_notice(path):
    path.write_text("0\n0.5\n1.5\n")
    assert "header" in read_columns(path, SAMPLES).notices[0]


@pytest.mark.parametrize(
    "text, wanted, message",
    [
        ("x,f\n0,1\n\n1,-0.5\n", TABLE, "line 4: the density is -0.5, which is negative"),
        ("x,f\n−1,1\n1,0.5\n", TABLE, "line 2: x is −1, which is negative"),
        ("0,nan\n1,0.5\n2,0\n", TABLE, "line 1: the density is nan"),
        ("0,high\n1,0.5\n2,0\n", TABLE, "line 1: the density is high, which is not a number"),
        ("x,f\n,0\n1,0.5\n2,0\n", TABLE, "line 2: x is missing"),
        ("0,1\n1,\n2,0\n", TABLE, "line 2: the density is missing"),
        ("0,1\n1,0,5\n2,0\n", TABLE, "line 2: .* has 3 cells"),
        ("0;0,25\n1;0,5\n2;0.5\n", TABLE, "line 3: .*one decimal mark"),
        ("0.5\n1.5\n", TABLE, "line 1: .*too few numbers"),
        ("0.5,1,2\n1.5,2,3\n2.5,3,4\n", TABLE, "line 1: it is ambiguous which of 3 columns"),
        ("x,density\n", TABLE, "has no rows of numbers"),
        ("", SAMPLES, "has no rows of numbers"),
        ("d\n0.5\n#N/A\n1.5\n", SAMPLES, "line 3: the position is #N/A"),
        ("d\n0.5\n1e999\n", SAMPLES, "line 3: .*not a finite number"),
        pytest.param("9" * 5000, SAMPLES, "line 1: .*not a finite number", id="5000 digits"),
        ("O.5\n1.5\n2.5\n", SAMPLES, "line 1: the position is O.5"),
        ("d\nabout 0.5\n1.5\n", SAMPLES, "line 2: the position is about 0.5"),
        ("0.5\n1.5\nTotal\n", SAMPLES, "line 3: the position is Total"),
        ("0,5\n2,0\n1,25\n", SAMPLES, "line 1: 0,5 is ambiguous"),
        ("d\n1,250\n2,500\n", SAMPLES, "line 2: 1,250 is ambiguous: .*thousands"),
        ("distance,year\n3,2020\n1,2021\n", SAMPLES, "line 2: it is ambiguous which"),
        ("x,density\n0,0.5\n1,0.5\n", SAMPLES, "line 2: it is ambiguous which of 2 columns"),
    ],
)
def test_a_fault_is_reported_with_its_line_and_cause(read, text, wanted, message):
    with pytest.raises(InputError, match=f"numbers.csv {message}"):
        read(text, wanted)


def test_stating_the_decimal_mark_settles_an_ambiguous_file(read):
    assert read("0,5\n1,25\n", SAMPLES, "comma") == [0.5, 1.25]
    assert read("0,5\n1,25\n", SAMPLES, "point") == [5, 25]
    assert read('d\n"1,250"\n"2,500"\n', SAMPLES, "point") == [1250, 2500]


def test_thousands_are_understood_before_a_decimal_mark(read):
    assert read("d;\n1.234,5;\n1 000,25;\n", SAMPLES) == [1234.5, 1000.25]


def test_a_column_can_be_chosen_by_name_or_by_number(read):
    text = "assets,Distance\n7.5,0.5\n,2\n9.5,1.25\n"
    for choice in ("distance", "2"):
        assert read(text, [Wanted("the position", (), "column", choice)]) == POSITIONS
    with pytest.raises(InputError, match="Did you mean assets"):
        read(text, [Wanted("the position", (), "column", "asets")])


def test_fortrans_exponents_need_no_letter(read):
    assert read("0.1-100\n.25+101\n1.2345-300\n", SAMPLES) == [1e-101, 2.5e100, 1.2345e-300]
    text = " 0.0E+00  0.5E+00\n 0.2E+01  0.1-100\n"
    assert read(text, TABLE) == [[0, 0.5], [2, 1e-101]]


@pytest.mark.parametrize("cell", ["2024-01", "1.5-2.5", "1-100", "0.5-10", "10.5-100", "0.5-500"])
def test_a_date_or_a_range_is_no_fortran_number(read, cell):
    with pytest.raises(InputError, match=f"line 2: the position is {cell}, which is not a number"):
        read(f"0.5\n{cell}\n1.5\n", SAMPLES)


def test_a_column_of_ranges_is_text_even_if_fortran_could_have_written_it(read):
    assert read("0.5-100,0.5\n1.5-200,2\n2.5-300,1.25\n", SAMPLES) == POSITIONS


def test_a_fortran_number_that_may_be_a_range_comes_with_a_notice(path):
    path.write_text("0.5\n1.5-100\n2.5\n")
    assert read_columns(path, SAMPLES).notices[0].startswith("line 2: 1.5-100 was read with an exp")
    path.write_text("5.0E-01\n1.5-100\n2.5E+00\n")
    assert not read_columns(path, SAMPLES).notices


def test_a_fault_far_below_the_sampled_lines_is_found(read):
    with pytest.raises(InputError, match="line 4322: "):
        read("0.5\n" * 4321 + "oops\n" + "0.5\n" * 999, SAMPLES)


def test_no_value_is_lost_below_more_lines_of_words_than_are_sampled(read):
    values = [0.5 + step / 7 for step in range(3000)]
    assert read("words\n" * 503 + "\n".join(map(str, values)), SAMPLES) == values


def test_a_file_above_the_limit_is_refused_unread(path):
    path.touch()
    os.truncate(path, columns.LIMIT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_columns(path, SAMPLES)


def test_a_file_that_was_not_edited_lately_is_opened_once(path, monkeypatch):
    path.write_text("0.5\n")
    monkeypatch.setattr("stefan_sweep.inputs.text.TIMESTAMP_SECONDS", -1)
    first = read_columns(path, SAMPLES)
    monkeypatch.delattr("stefan_sweep.inputs.text.read_bytes")
    assert read_columns(path, SAMPLES) is first


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(path):
    path.write_text("0.5\n")
    before = path.stat()
    read_columns(path, SAMPLES)
    path.write_text("0.7\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read_columns(path, SAMPLES).values == 0.7
