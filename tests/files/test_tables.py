"""Tables as they really arrive read like the clean file; damaged ones name their line."""

import io
import os
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.files.tables.arrays import read_matrix
from ensemble_ctl.files.tables.members import read_ensemble, read_members
from ensemble_ctl.files.tables.writing import format_table
from ensemble_ctl.files.text import read_bytes

pytestmark = pytest.mark.filterwarnings("error")

RIGHT = {"omega": [0.5, -1.25, 1250.5], "b1": [0.001, 2.0, -0.75]}
BODY = "0.5,0.001\n-1.25,2\n1250.5,-0.75\n"
CLEAN = "omega,b1\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def savetxt(**options):
    return saved(np.savetxt, np.column_stack(list(RIGHT.values())), **options)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def quoted(text, delimiter):
    rows = (row.split(delimiter) for row in text.splitlines())
    return "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows)


SHEET = [["My map"], [], [None, "omega", "b1"], [None, 0.5, 1e-3], [None, -1.25, 2]]
SHEET += [[None, "1250.5", -0.75]]
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Größe, 5 µs\n" + CLEAN.replace("-", "–")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "two tabs": CLEAN.replace(",", "\t\t"),
    "spaces": " " + CLEAN.replace(",", "   "),
    "non-breaking spaces": CLEAN.replace(",", "\xa0"),
    "comma and space": CLEAN.replace(",", " , "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted": quoted(CLEAN, ","),
    "quoted decimal commas": quoted(EUROPEAN, ";"),
    "thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "european thousands": EUROPEAN.replace("1250", "1.250"),
    "french thousands": EUROPEAN.replace("1250", "1\u202f250"),
    "unicode minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("-1.25", "－１．２５"),
    "fortran": CLEAN.replace("0.001", "1.0D-3"),
    "title": "Field map 3, measured on 2024-05-01\n\n" + CLEAN,
    "metadata": "Probe,BBO\nTemperature,298\n" + CLEAN,
    "title above spaces": "2024 field map\n" + CLEAN.replace(",", " "),
    "title and no header": "My field map\n" + BODY,
    "comments": "# one, two\n% three\n" + CLEAN.replace("2\n", "2 # odd\n# aside\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "empty rows": "\n,\n" + CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "pandas index": pd.DataFrame(RIGHT, index=[4, 7, 9]).to_csv(),
    "pandas without names": pd.DataFrame(np.transpose(list(RIGHT.values()))).to_csv(),
    "pandas printed": pd.DataFrame(RIGHT).to_string(),
    "savetxt": savetxt(),
    "savetxt header": savetxt(header="omega b1"),
    "savetxt commas": savetxt(header="measured\nomega,b1", delimiter=","),
    "savetxt mixed": savetxt(header="omega b1", delimiter=","),
    "order and case": " B1 ,OMEGA\n0.001,0.5\n2,-1.25\n-0.75,1250.5\n",
    "units": "omega (rad/s),b1 [a.u.]\n" + BODY,
    "units after a slash": "omega / Hz,b1_kHz\n" + BODY,
    "units and spaces": "omega (Hz) b1 [Hz]\n" + BODY.replace(",", " "),
    "units row": "omega,b1\nHz,kHz\n" + BODY,
    "wrapped heading": '"omega\n(Hz)",b1\n' + BODY,
    "results": "omega,b1,fidelity,error,loss\n" + BODY.replace("\n", ",nan,,1\n"),
    "xlsx": workbook(SHEET),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "map, é=[1].dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def as_lists(columns):
    return {name: column.tolist() for name, column in columns.items()}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(file, form):
    columns, weights = read_members(file(FORMS[form]), ["omega", "b1"])
    assert (as_lists(columns), weights) == (RIGHT, None)


DAMAGED = {
    "empty cell": (CLEAN.replace(",2", ","), "line 3: column 'b1' is empty"),
    "empty first row": (CLEAN.replace("0.5,0.001", ",0.001"), "line 2: column 'omega' is empty"),
    "nan": (CLEAN.replace("-1.25", "NaN"), "line 3: column 'omega' holds 'NaN'"),
    "nan row first": ("nan,nan\n" + BODY, "line 1: column 1 holds 'nan'"),
    "text in the first row": ("O.5,1\n" + BODY, "line 1: column 1 holds 'O.5'"),
    "excel error": (CLEAN.replace("-1.25", "#N/A"), "line 3: column 'omega' holds '#N/A'"),
    "overflow": (CLEAN.replace("-1.25", "1e999"), "line 3: .* too large"),
    "underscore": (CLEAN.replace("-1.25", "1_0"), "line 3: .* holds '1_0'"),
    "complex": (CLEAN.replace("-1.25", "1+2j"), "line 3: .* complex"),
    "accounting": (CLEAN.replace("-1.25", "(1.25)"), "line 3: .* may stand for a minus"),
    "short row": (CLEAN.replace(",2", ""), "line 3: this row has 1 cells"),
    "short first row": (CLEAN.replace(",0.001", ""), "line 2: this row has 1 cells"),
    "long row": (CLEAN.replace(",2", ",2,3"), "line 3: this row has 3 cells"),
    "commas for both": (CLEAN.replace(".", ","), "line 2: .* separate the cells by semicolons"),
    "second header": (CLEAN + CLEAN, "line 5: column 'omega' holds 'omega'"),
    "missing column": (CLEAN.replace("b1", "b2"), "line 1: .* no column for the parameter b1"),
    "twice": ("omega,b1,b1\n1,2,3\n", "line 1: .* could both be b1"),
    "thousands or decimals": ("omega\tb1\n1,234\t5\n", "line 2: .* decimals or thousands"),
    "two notations": ("omega;b1\n0,5;1\n0.5;1\n", "line 3: .* decimal comma"),
    "three unnamed columns": ("1,2,3\n4,5,6\n", "line 1: found 3 columns and no header"),
    "header only": ("omega,b1\n", "line 1: expected rows of numbers"),
    "empty": ("", "found nothing"),
    "negative weight": ("omega,b1,weight\n1,2,1\n1,2,-1\n", "line 3: the weight is -1"),
    "no weight at all": ("omega,b1,weight\n1,2,0\n", "every weight is 0"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "line 4: the utf-16 text is damaged"),
    "cut workbook": (workbook(SHEET)[:-50], "damaged workbook"),
    "old workbook": (b"\xd0\xcf\x11\xe0\0\0", "Save it as .xlsx"),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_damage_is_named_with_its_line(file, damage):
    content, message = DAMAGED[damage]
    with pytest.raises(InputError, match=message):
        read_members(file(content), ["omega", "b1"])


def test_an_exact_name_wins_over_another_case(file):
    columns, _ = read_members(file("Omega,omega\n1,2\n"), ["omega", "Omega"])
    assert as_lists(columns) == {"omega": [2], "Omega": [1]}
    with pytest.raises(InputError, match="only in case"):
        read_members(file("OMEGA,x\n1,2\n"), ["omega", "Omega"])


def test_a_greek_heading_is_found_in_its_code_page(file):
    assert read_members(file("δ\n1.5\n".encode("cp1253")), ["δ"])[0]["δ"] == [1.5]


def test_a_single_column_may_have_decimal_commas(file):
    assert read_members(file("b1\n0,9\n1\n1,1\n"), ["b1"])[0]["b1"].tolist() == [0.9, 1, 1.1]


def test_optional_columns_and_weights_are_read_and_others_noticed(file):
    path = file("label,b1,g,Weight\nfirst one,1,2,3\nsecond,4,5,6\n")
    with pytest.warns(Notice, match="ignored 'label'"):
        columns, weights = read_members(path, ["b1"], ["g", "h"])
    assert (as_lists(columns), weights.tolist()) == ({"b1": [1, 4], "g": [2, 5]}, [3, 6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# field map\n" + BODY, "taken as omega, b1"),
        ("0,1\n0.5,0.25\n", "only counts the columns"),
        (workbook(SHEET, [[1, 2]]), "several sheets"),
    ],
    ids=["comment", "pandas", "sheets"],
)
def test_a_doubtful_reading_is_noticed(file, content, message):
    with pytest.warns(Notice, match=message):
        read_members(file(content), ["omega", "b1"])


def test_an_ensemble_takes_its_names_from_the_header(file):
    columns, weights = read_ensemble(file(",δ (Hz),b1,weight,loss\n0,1,2,3,\n1,4,5,6,\n"))
    assert (as_lists(columns), weights.tolist()) == ({"δ": [1, 4], "b1": [2, 5]}, [3, 6])
    for content, message in [
        (BODY, "no header"),
        ("a b,c\n1,2", "can't name"),
        ("a,a\n1,2", "two"),
    ]:
        with pytest.raises(InputError, match=message):
            read_ensemble(file(content))


MATRIX = np.array([[0, 1.5 - 2j], [1.5 + 2j, -1]])


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, MATRIX),
        saved(np.save, np.asfortranarray(MATRIX).astype(">c8")),
        saved(np.savetxt, MATRIX),
        saved(np.savetxt, MATRIX, delimiter=","),
        pd.DataFrame(MATRIX).to_csv(),
        "0, 1.5 - 2i\n1.5 + 2i, −1\n",
        "0;1,5-2j\n1,5+2j;-1\n",
    ],
    ids=["npy", "fortran", "savetxt", "savetxt commas", "pandas", "matlab", "european"],
)
def test_a_matrix_may_be_complex(file, content):
    assert np.array_equal(read_matrix(file(content)), MATRIX)


def test_one_row_of_a_table_is_a_vector(file):
    assert read_matrix(file("0,1\n")).tolist() == [0, 1]


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([{}, 1], dtype=object)), "pickles are never loaded"),
        (npy_header((10**6, 10**6)), "declares the shape"),
        (saved(np.save, np.eye(2))[:20], "header is damaged"),
        (saved(np.save, np.ones((2, 2, 2))), "a vector or a matrix"),
        (saved(np.save, [1, np.nan]), r"entry \[1\] is nan"),
    ],
    ids=["pickle", "bomb", "cut", "three axes", "nan"],
)
def test_a_bad_array_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(file(content))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(file, monkeypatch):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 100_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacked bytes"):
        read_matrix(file(stream.getvalue()))


def test_a_workbook_names_its_extra(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install '.\[xlsx\]'"):
        read_matrix(file(FORMS["xlsx"]))


def test_what_is_not_a_readable_file_is_named(tmp_path, file, monkeypatch):
    os.mkfifo(tmp_path / "pipe")
    problems = {"absent": "no such file", ".": "a folder", "pipe": "a pipe", "a\0": "can't be"}
    for name, message in problems.items():
        with pytest.raises(InputError, match=message):
            read_bytes(tmp_path / name)
    with pytest.raises(InputError, match="the limit is 3"):
        read_bytes(file("four"), limit=3)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert read_bytes(f"~/{file('four').name}") == b"four"


def test_written_numbers_read_back_exactly(file):
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=1000) * 10.0 ** rng.integers(-300, 300) for name in "ab"}
    read, _ = read_ensemble(file(format_table(columns)))
    assert all(np.array_equal(read[name], columns[name]) for name in "ab")


def test_written_text_stays_text():
    cells = ["=1+1", "a\nb", 'c,"d"', "-0.5", "-x", None, float("nan"), np.int64(-3), 2.0]
    lines = format_table({"@name": cells, "n": np.arange(9)}).splitlines()
    assert lines == [
        *["'@name,n", "'=1+1,0", "a\\nb,1", '"c,""d""",2', "-0.5,3"],
        *["'-x,4", ",5", ",6", "-3,7", "2.0,8"],
    ]
