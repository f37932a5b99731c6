"""However a table was saved, it reads as the clean file does, or the message names the cause."""

import bz2
import csv
import gc
import gzip
import io
import lzma
import subprocess
import sys
import unicodedata
import zipfile

import pytest

import bnppl
from bnppl.io import files
from tests.data.samples import as_text, cells, contents, example_rows, mixed_rows, notes, read
from tests.support import run, run_json

TABLES = {
    "marks": example_rows("marks"),
    "coronary": example_rows("coronary")[::20],
    "mixed": mixed_rows(),
}


def padded(text, rows):
    return [text] + [""] * (len(rows[0]) - 1)


def numbered(rows, title):
    return [[*title, *rows[0]], *([str(n), *row] for n, row in enumerate(rows[1:], 1))]


def german(cell):
    if cell.isdigit():
        return f"{int(cell):,}".replace(",", ".")
    return cell.replace(".", ",")


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def mapped(change, rows):
    return [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


SAVED_AS = {
    "crlf": lambda r: as_text(r).replace("\n", "\r\n"),
    "cr": lambda r: as_text(r).replace("\n", "\r"),
    "doubled cr": lambda r: as_text(r).replace("\n", "\r\r\n"),
    "no final newline": lambda r: as_text(r).rstrip(),
    "dos end mark": lambda r: as_text(r) + "\x1a",
    "blank lines": lambda r: "\n" + as_text(r[:3]) + "   \n\n" + as_text(r[3:]) + "\n\n",
    "rows of separators": lambda r: as_text([*r[:3], padded("", r), *r[3:], padded("", r)]),
    "bom": lambda r: as_text(r, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "utf-16": lambda r: as_text(r, "\t").encode("utf-16"),
    "utf-32": lambda r: as_text(r).encode("utf-32"),
    "windows": lambda r: as_text(r).encode("cp1252"),
    "decomposed accents": lambda r: as_text(r[:9]) + unicodedata.normalize("NFD", as_text(r[9:])),
    "tabs": lambda r: as_text(r, "\t"),
    "pipes": lambda r: as_text(r, "|"),
    "semicolons and decimal commas": lambda r: as_text(mapped(german, r), ";"),
    "tabs and decimal commas": lambda r: as_text(mapped(lambda x: x.replace(".", ","), r), "\t"),
    "quoted decimal commas": lambda r: as_text(mapped(lambda x: x.replace(".", ","), r)),
    "thousands": lambda r: as_text(mapped(lambda x: f"{int(x):,}" if x.isdigit() else x, r)),
    "whole numbers with a point": lambda r: as_text(mapped(lambda x: x + ".0" * x.isdigit(), r)),
    "exponents": lambda r: as_text(mapped(lambda x: f"{int(x):e}" if x.isdigit() else x, r)),
    "spaces": lambda r: as_text(r, " "),
    "aligned": lambda r: "".join(" ".join(f'"{x}"'.rjust(12) for x in y) + "\n" for y in r),
    "space after comma": lambda r: as_text(r).replace(",", ", "),
    "space before quote": lambda r: as_text(r, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "stray spaces": lambda r: as_text([[f"\xa0{x} \u200b" for x in y] for y in r[:2]] + r[2:]),
    "sep line": lambda r: "sep=;\n" + as_text(r, ";"),
    "title": lambda r: "Survey of 2019, second wave\n\n" + as_text(r),
    "padded title": lambda r: as_text([padded("Report", r), padded("", r), *r]),
    "title over semicolons": lambda r: "Results, final\n" + as_text(r, ";"),
    "full-width preamble": lambda r: as_text([list("abcdef")[: len(r[0])], [], *r]),
    "comments": lambda r: "# Exported: 2019-02-10\n# By: a, b, c, d, e\n" + as_text(r),
    "comment between rows": lambda r: as_text(r[:9]) + "# second day\n" + as_text(r[9:]),
    "numpy header": lambda r: "# " + as_text(r, " "),
    "group names": lambda r: as_text([["Group"] * len(r[0]), *r]),
    "units": lambda r: as_text([r[0], ["(mm)"] * len(r[0]), *r[1:]]),
    "no units": lambda r: as_text([r[0], ["-"] * len(r[0]), *r[1:]]),
    "fenced": lambda r: f"```csv\n{as_text(r)}```\n",
    "markdown": lambda r: "".join(
        f"| {' | '.join(row)} |\n" for row in [r[0], ["---"] * len(r[0]), *r[1:]]
    ),
    "trailing separator": lambda r: as_text(r).replace("\n", ",\n"),
    "trailing separator on data": lambda r: as_text(r[:1]) + as_text(r[1:]).replace("\n", ",\n"),
    "trailing separator on header": lambda r: as_text([[*r[0], ""], *r[1:]]),
    "pandas index": lambda r: as_text(numbered(r, [""])),
    "pandas index saved twice": lambda r: as_text(numbered(r, ["Unnamed: 0"])),
    "R write.table": lambda r: as_text(numbered(r, []), " ", quoting=csv.QUOTE_ALL),
    "R write.table with tabs": lambda r: as_text(numbered(r, []), "\t"),
    "id column": lambda r: as_text(numbered(r, ["patient_id"])),
    "two files joined": lambda r: as_text(r[:20]) + "\ufeff" + as_text(r[:1] + r[20:]),
    "totals": lambda r: as_text([*numbered(r, [""]), ["Total"] + ["99"] * len(r[0])]),
    "gzip": lambda r: gzip.compress(as_text(r).encode()),
    "bzip2": lambda r: bz2.compress(as_text(r).encode()),
    "xz": lambda r: lzma.compress(as_text(r).encode()),
    "zip": lambda r: zipped(table=as_text(r)),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_as_the_clean_file(form, name):
    rows = TABLES[name]
    assert contents(read(SAVED_AS[form](rows))) == contents(read(as_text(rows)))


def test_the_clean_file_reads_as_written():
    header, *rows = TABLES["mixed"]
    table = read(as_text([header, *rows]))
    assert table.states == {
        "kind": ("False", "None", "café"),
        "town": ("New York", "Oslo"),
        "grade": ("1", "2", "3"),
    }
    assert cells(table, "kind") == [row[0] for row in rows]
    assert cells(table, "length") == [float(row[2]) for row in rows]


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("windows", "`encoding`"),
        ("title", "header was found in line 3"),
        ("units", "Skipped line 2"),
        ("pandas index", "row names"),
        ("two files joined", "repeat the header"),
        ("totals", "'Total'"),
        ("thousands", "`decimal`"),
    ],
)
def test_a_guess_is_noted(form, said):
    assert said in notes(read(SAVED_AS[form](TABLES["mixed"])))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}),
        ("town\nNew York\nOslo\nNew York\n", {"town": ["New York", "Oslo", "New York"]}),
        ("home town\nOslo\nRome\nOslo\n", {"home town": ["Oslo", "Rome", "Oslo"]}),
        (",x\n0,1.5\n1,2.5\n", {"x": [1.5, 2.5]}),
        ('"x"\n"1" 1.5\n"2" 2.5\n', {"x": [1.5, 2.5]}),
        ("a b\n1,5 2,5\n3,5 4,5\n", {"a": [1.5, 3.5], "b": [2.5, 4.5]}),
        ("a, kg;b, m\n1,5;2,5\n3,5;4,5\n", {"a, kg": [1.5, 3.5], "b, m": [2.5, 4.5]}),
        ("a,b\nx;y,1.5\nx;z,2.5\n", {"a": ["x;y", "x;z"], "b": [1.5, 2.5]}),
        ("a,,b\nx,1,1.5\ny,2,2.5\n", {"a": ["x", "y"], "b": [1.5, 2.5]}),
        ("a,b\nx,y\n", {"a": ["x"], "b": ["y"]}),
        ("A,B\nA,B\nB,A\nA,A\n", {"A": ["A", "B", "A"], "B": ["B", "A", "A"]}),
        ("0,1\n.5,1.5\n2.5,3.5\n", {"0": [0.5, 2.5], "1": [1.5, 3.5]}),
        ("a,b\n#1,x\n#2,y\n#1,x\n", {"a": ["#1", "#2", "#1"], "b": ["x", "y", "x"]}),
        ('a,b\n5\'1",x\n"p\nq",y\n', {"a": ["5'1\"", "p\nq"], "b": ["x", "y"]}),
        ("a,b\n,x\np,\np,x\n", {"a": [None, "p", "p"], "b": ["x", None, "x"]}),
        ("a,b\nx,1.5\n\na,b\ny,2.5\nx,3\ny,4\n", {"a": list("xyxy"), "b": [1.5, 2.5, 3, 4]}),
        ("k,x\n\np,NULL\n\nq,1.5\n\nr,2\n\ns,3\n", {"k": list("pqrs"), "x": [None, 1.5, 2, 3]}),
        ("a,b\n.,.\n1.5,2\n3,4.5\n", {"a": [None, 1.5, 3], "b": [None, 2, 4.5]}),
        ("My data\nA, B\nx, u\ny, v\n", {"A": ["x", "y"], "B": ["u", "v"]}),
        ("My data\nx y,k\n1.5,p q\n2.5,p q\n", {"x y": [1.5, 2.5], "k": ["p q", "p q"]}),
        ("Results\nA,B\nx,u\ny,v\nA,B\ny,u\n", {"A": list("xyy"), "B": list("uvu")}),
        ("# survey\nk,2019\np,1.5\nq,2.5\n", {"k": ["p", "q"], "2019": [1.5, 2.5]}),
        ("# by me\nA B\n1 0.5 x\n2 1.5 y\n", {"A": [0.5, 1.5], "B": ["x", "y"]}),
        ('"x"\n"1",6.5\n"2",4.5\n', {"x": [6.5, 4.5]}),
        ("k,x\n,kg\np,1.5\nq,2.5\n", {"k": ["p", "q"], "x": [1.5, 2.5]}),
        ("a,b,\np,u,\nq,v,\nr,w,moved\ns,u,\n", {"a": list("pqrs"), "b": list("uvwu")}),
        ('a,b\n"so, ""no""",u\nx, "v"\n', {"a": ['so, "no"', "x"], "b": ["u", "v"]}),
        ('a,b\nx,"one, two\nthree"\ny,ok\n', {"a": ["x", "y"], "b": ["one, two\nthree", "ok"]}),
        ("a b\nx p;q\ny r\nx r\n", {"a": list("xyx"), "b": ["p;q", "r", "r"]}),
        ("k\t\tx\nlonger\t1.5\nq\t\t2.5\n", {"k": ["longer", "q"], "x": [1.5, 2.5]}),
        ("| x |\n|---|\n| 1.5 |\n| 2.5 |\n", {"x": [1.5, 2.5]}),
        ("a\tb\n\tx y\np q\t\n", {"a": [None, "p q"], "b": ["x y", None]}),
    ],
)
def test_small_tables(content, expected):
    table = read(content)
    assert {name: cells(table, name) for name in table.names} == expected


CLEAN = as_text(TABLES["mixed"])
QUESTIONS = [TABLES["coronary"][0], list("uvwxyz"), *TABLES["coronary"][1:]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        (CLEAN + "None,Oslo,4", r"Line 62 .* 3 fields, but the header has 5"),
        (CLEAN + "None,Oslo,40,1,1000,1\n", "Line 62 .* 6 fields"),
        (CLEAN + "Second part\n" + as_text(TABLES["mixed"][1:]), "Line 62 .* 1 field,"),
        (CLEAN + 'None,Oslo,40,1000,"1\nNone,Oslo,40,1000,1\n', "line 62 .* not closed"),
        (CLEAN + 'None,"Oslo,4,1,1\nNone,Oslo,4,1,1\nNone,Oslo",4,1,1\n', "line 62 .* one cell of"),
        ("a,b\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "Line 2 .* 3 fields, but the header has 2"),
        ("a,b\n77,2.5,3.5\n12,5.5,6.5\n", "Line 2 .* 3 fields, but the header has 2"),
        (as_text(TABLES["marks"][1:]), "looks like data.*`names`"),
        (as_text(QUESTIONS), "second header"),
        ("Name,Anna\nSite,Rome\n\nA,B\n" + "x,u\ny,v\n" * 6, "line 4 .* second header"),
        (CLEAN + 'None,"Oslo,4,1,1\nNone,"Oslo",4,1,1\n', "line 62 .* not closed"),
        (gzip.compress(CLEAN.encode())[:-40], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "`encoding`"),
        (CLEAN.encode("utf-16-be"), "`encoding`"),
        (CLEAN.encode() + as_text(TABLES["mixed"][1:]).encode("cp1252"), "not all in UTF-8"),
        (zipped(a=CLEAN, b=CLEAN), "several files"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"PAR1\x15 broken", "Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "as an Excel workbook"),
        ("<!DOCTYPE html><html>", "web page"),
        ('[{"a": 1}]', "JSON"),
        (bytes(5000), "no text"),
        (",".join(f"x{n}" for n in range(50_001)) + "\n" + "1," * 50_000 + "1", "limit is 50,000"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_refusal_names_the_cause(content, cause):
    with pytest.raises(bnppl.InputError, match=cause):
        read(content)


FOOTERS = {
    "a line of text": lambda r: as_text(r) + "\nSource: the archive\n",
    "padded": lambda r: as_text([*r, padded("From the archive", r)]),
    "spread out": lambda r: as_text([*r, padded("", r), ["Source:", *padded("", r)[2:], "Census"]]),
    "full": lambda r: as_text([*r, [], list("uvwxyz")[: len(r[0])]]),
    "two lines": lambda r: as_text([*r, padded("Notes", r), padded("All are rounded", r)]),
    "dated": lambda r: as_text([*r, padded("Saved on", r), padded("2021-03-01", r)]),
    "under totals": lambda r: as_text([*r, padded("Total", r), padded("Source: census", r)]),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("footer", FOOTERS)
def test_a_footer_stops_the_reading_until_the_last_row_is_given(footer, name):
    rows = TABLES[name]
    line = f"({len(rows) + 1}|{len(rows) + 2})"
    with pytest.raises(bnppl.InputError, match=f"ine {line} .*footer.*`last_row"):
        read(FOOTERS[footer](rows))
    assert contents(read(FOOTERS[footer](rows), last_row=len(rows))) == contents(
        read(as_text(rows))
    )


def test_rows_of_statistics_are_a_footer():
    rows = [*numbered(TABLES["marks"], ["name"]), ["Mean", *"12345"], ["SD", *"54321"]]
    with pytest.raises(bnppl.InputError, match=r"line 90 .* pass `last_row=89`"):
        read(as_text(rows))


@pytest.mark.parametrize(
    "last",
    [
        ["very rare kind", "Oslo", "", "", ""],
        ["very rare kind", "New Town", "41.5", "", "2"],
        ["", "", "41.5", "", ""],
        ["average", "Big Town", "41.5", "1000", "2"],
    ],
)
def test_an_odd_last_observation_stays(last):
    assert read(as_text([*TABLES["mixed"], last])).rows == len(TABLES["mixed"])


def test_a_last_row_with_only_a_new_label_or_an_id_stays():
    assert cells(read("x\n" + "low\nhigh\n" * 9 + "not at all low\n"), "x")[-1] == "not at all low"
    rows = [["id", "a", "b"], *([f"p{n}", "xy"[n % 2], "uv"[n % 2]] for n in range(40))]
    assert read(as_text([*rows, ["p40", "", ""]])).rows == 41


def test_a_state_named_total_is_not_dropped_unasked():
    rows = [["operation", "days"], *([["none", "partial"][n % 2], n + 0.5] for n in range(30))]
    text = as_text([*rows, ["total", 12.5]])
    with pytest.raises(bnppl.InputError, match="If it is an observation, pass `last_row=32`"):
        read(text)
    assert cells(read(text, last_row=32), "operation")[-1] == "total"


def test_lines_are_counted_past_comments_and_cells_of_several_lines():
    text = CLEAN + '# note\nNone,"New\nYork",40.5,1000,1\n\nNone,Oslo,many,1000,1\n'
    assert "'many' (line 66)" in read(text).unreadable["length"]


@pytest.mark.parametrize("label", ["µg €", "– é", "Åre", "ß", "½ °"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_the_encoding_of_a_few_characters(label, encoding):
    assert cells(read(f"a,b\n{label},1\nno,2\n".encode(encoding)), "a") == [label, "no"]


def test_the_first_accent_may_come_late(monkeypatch):
    monkeypatch.setattr(files, "_BLOCK_BYTES", 64)
    for padding in range(200, 264):
        for encoding in ("utf-8", "cp1252"):
            text = f"a,b\n{'x' * padding},1\n€,2\n"
            assert cells(read(text.encode(encoding)), "a")[-1] == "€"


def test_a_file_object_is_read_from_where_it_stands_and_left_open():
    stream = io.BytesIO(b"skipped" + CLEAN.encode())
    stream.seek(7)
    assert contents(bnppl.read_table(stream)) == contents(read(CLEAN))
    whole = io.BytesIO(CLEAN.encode())
    bnppl.read_table(whole)
    gc.collect()
    assert not stream.closed
    assert not whole.closed


def test_what_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", len(CLEAN) // 2)
    for content in (gzip.compress(CLEAN.encode()), zipped(table=CLEAN)):
        with pytest.raises(bnppl.InputError, match="unpacks to more than"):
            read(content)
    assert read(CLEAN).rows == 60


def test_a_long_file_names_the_line_of_its_fault():
    body = as_text(TABLES["mixed"][1:]) * 3000
    assert read(CLEAN + body).rows == 60 * 3001
    with pytest.raises(bnppl.InputError, match=r"Line 180,062 .* has 2 fields"):
        read(CLEAN + body + "None,Oslo\n" + CLEAN)


def test_a_quote_that_swallows_megabytes_is_named():
    body = as_text(TABLES["mixed"][1:])
    with pytest.raises(bnppl.InputError, match="double quote"):
        read(CLEAN + body * 10 + 'None,"Oslo,4,1,1\n' + body * 2000)


def test_the_header_of_a_second_table_is_noted():
    rows = TABLES["coronary"]
    assert "label in line 51 occurs nowhere else" in notes(
        read(as_text([*rows[:50], list("uvwxyz"), *rows[50:]]))
    )
    assert not notes(read(as_text(rows)))


def test_overrides():
    header, *rows = TABLES["marks"]
    clean = contents(read(as_text(TABLES["marks"])))
    assert contents(read(as_text(rows), names=header)) == clean
    assert contents(read(as_text([list("abcde"), *rows]), names=header, header_row=1)) == clean
    assert contents(read("a,b\nc,d\n" + as_text([header, *rows], ";"), header_row=3)) == clean
    assert contents(read(as_text(TABLES["marks"], ":"), delimiter=":")) == clean
    assert read("2019,2020\n1.5,2\n", header_row=1).names == ("2019", "2020")
    assert read(as_text(QUESTIONS), header_row=1).rows == len(QUESTIONS) - 1
    assert read("пол\nм\nж\n".encode("cp1251"), encoding="cp1251").states == {"пол": ("ж", "м")}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"names": "a,b,c,d,e"}, "add `header_row=1`"),
        ({"names": "a,b", "header_row": 1}, "2 names"),
        ({"header_row": 999}, "`header_row` is 999"),
        ({"header_row": 0}, "at least 1"),
        ({"delimiter": "::"}, "`delimiter`"),
        ({"encoding": "rot13"}, "`encoding`"),
        ({"encoding": "ascii"}, "not valid ascii"),
        ({"decimal": ";"}, "`decimal`"),
        ({"sheet": "one"}, "`sheet` does not apply"),
        ({"categorical": "mas"}, "Did you mean 'mass'"),
        ({"categorical": "mass", "continuous": ["mass"]}, "both name 'mass'"),
        ({"states": {"town": ["a", "a"]}}, "once"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(bnppl.InputError, match=cause):
        read(CLEAN, **options)


def test_bad_paths(tmp_path):
    (tmp_path / "marks.csv").write_text(CLEAN)
    for path, cause in [
        (tmp_path / "mark.csv", "Did you mean 'marks.csv'"),
        (tmp_path, "is a folder"),
        ("example:asia", "example:coronary"),
        (CLEAN, "StringIO"),
    ]:
        with pytest.raises(bnppl.InputError, match=cause):
            bnppl.read_table(path)


def test_the_command_passes_its_options_on(tmp_path):
    path = tmp_path / "odd.txt"
    path.write_bytes("x:y\nж:1.000\nЖ:2.000\nм:?\nм:3.000\n".encode("cp1251"))
    options = "--delimiter : --decimal , --encoding cp1251 --similar-labels merge --na-values ?"
    typing = "--header-row 1 --names A,B --states A=ж,м,z --continuous B"
    model = ("--dag", "[A][B|A]", "--likelihood", "conjugate", "--missing", "drop")
    result = run_json("score", path, *model, *options.split(), *typing.split())
    clean = {"A": ["ж", "ж", "м"], "B": [1000, 2000, 3000]}
    table = bnppl.read_table(clean, states={"A": ["ж", "м", "z"]}, continuous="B")
    assert result["families"] == pytest.approx(
        bnppl.score(table, "[A][B|A]", likelihood="conjugate").families
    )
    assert run("score", path, "--states", "A").exit_code == 2


def test_a_pipe_is_read_without_loading_what_is_slow_to_load():
    program = (
        "import sys, bnppl; table = bnppl.read_table('-'); "
        "print(table.rows, {'pandas', 'pyarrow.compute'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=gzip.compress(CLEAN.encode()), capture_output=True
    )
    assert done.stdout.decode().split() == ["60", "set()"], done.stderr
