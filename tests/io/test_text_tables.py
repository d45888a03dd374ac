import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsels import InvalidProblem
from sparsels.io.formats import read_table
from sparsels.io.spreadsheet import escaped, unescaped
from sparsels.io.table import TextOptions
from sparsels.io.vectors import VECTOR_SUFFIXES, write_vector
from sparsels.storage.faults import FileWarning

VALUES = [[1.5, -2], [1234.5, 0.25], [0, 7]]
BODY = "1.5,-2\n1234.5,0.25\n0,7\n"
NAMES, LABELS = ("a", "b"), ("p", "q", "r")


@pytest.fixture
def read(tmp_path):
    def read_content(content, vector=False, **options):
        path = tmp_path / "DATA.CSV"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(str(path), "A", TextOptions(**options), vector=vector)

    return read_content


@pytest.mark.parametrize(
    ("text", "names", "labels"),
    [
        (BODY, None, None),
        (BODY.replace("\n", "\r\n"), None, None),
        (BODY.replace("\n", "\r").strip(), None, None),
        (BODY.replace(",", "\t"), None, None),
        (BODY.replace(",", ",\t"), None, None),
        (BODY.replace(",", " | "), None, None),
        (BODY.replace("\n", ",\n\n,,\n"), None, None),
        (BODY.replace("-", "\u2212"), None, None),
        ("  1.5D+00  -2.0d0\n 1.2345E3 .25\n\n +0\t 7.\n\x1a", None, None),
        ("1,5;-2\n1.234,5;0,25\n0;7", None, None),
        ("1,5\t-2\n1\u00a0234,5\t0,25\n0\t7", None, None),
        ("1,5 -2\n1234,5 0,25\n0 7", None, None),
        ('"1,5","-2"\n"1234,5","0,25"\n"0","7"', None, None),
        ('1.5,-2\n"1,234.5",0.25\n0,7', None, None),
        ("sep=;\n" + BODY.replace(",", ";"), None, None),
        ("# made today\n1.5,-2\n% 9,9\n1234.5,0.25\n0,7", None, None),
        ("Results of 2024\n\n" + BODY.replace(",", " "), None, None),
        ("a,b\n" + BODY, NAMES, None),
        ("Run 5,\n2024-01-31\n,\na,b\n[m],[s]\n" + BODY, NAMES, None),
        (",a,b\n,1.5,-2\n,1234.5,0.25\n,0,7", NAMES, None),
        ("p,1.5,-2\nq,1234.5,0.25\nr,0,7", None, LABELS),
        ("Title\nsite;a;b\np;1,5;-2\nq;1234,5;0,25\nr;0;7", NAMES, LABELS),
        ("a b\np 1.5 -2\nq 1234.5 0.25\nr 0 7", NAMES, LABELS),
        ("\ta\tb\nrow 1\t1.5\t-2\nrow 2\t1234.5\t0.25\nrow 3\t0\t7", NAMES, ("row 1", "row 2", "row 3")),
        (",0,1\n0,1.5,-2\n1,1234.5,0.25\n2,0,7", ("0", "1"), ("0", "1", "2")),
        ('"a" "b"\n"1" 1.5 -2\n"2" 1234.5 0.25\n"3" 0 7', NAMES, ("1", "2", "3")),
        ('"a" "b"\n"410" 1.5 -2\n"400" 1234.5 0.25\n"420.5" 0 7', NAMES, ("410", "400", "420.5")),
        ('"","site","a","b"\n"1","p",1.5,-2\n"2","q",1234.5,0.25\n"3","r",0,7', NAMES, LABELS),
        (",site,a,b\n0,p,1.5,-2\n1,q,1234.5,0.25\n2,r,0,7", NAMES, LABELS),
        (",2022,2023\n400,1.5,-2\n410,1234.5,0.25\n420,0,7", ("2022", "2023"), ("400", "410", "420")),
        ("site 1,1.5,-2\nsite 2,1234.5,0.25\nsite 3,0,7", None, ("site 1", "site 2", "site 3")),
        ("gene_a,gene_b\n" + BODY, ("gene_a", "gene_b"), None),
        ("# a,b\n" + BODY, NAMES, None),
        ("site,2024-01,2024-02\np,1.5,-2\nq,1234.5,0.25\nr,0,7", ("2024-01", "2024-02"), LABELS),
        ("site,False,True\np,1.5,-2\nq,1234.5,0.25\nr,0,7", ("False", "True"), LABELS),
        ("#site\ta\tb\np\t1.5\t-2\nq\t1234.5\t0.25\nr\t0\t7", NAMES, LABELS),
        ("a,b\n150%,-200 %\n1234.5,25%\nFALSE,7", NAMES, None),
        ("a;b\n150%;-2\n1234,5;25,0 %\n0;7", NAMES, None),
        ("a,b,notes\n" + BODY.replace("\n", ",\n"), NAMES, None),
        ("name,400,500\np,1.5,-2\nq,1234.5,0.25\nr,0,7", ("400", "500"), LABELS),
        ('"one, two","wrapped\nname"\n' + BODY, ("one, two", "wrapped name"), None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_habits_give_the_same_numbers(read, text, names, labels):
    table = read(text)
    assert (table.values.tolist(), table.column_names, table.row_names) == (VALUES, names, labels)


@pytest.mark.parametrize(
    ("text", "warning", "names", "labels"),
    [
        ("id,a,b\n7,1.5,-2\n8,1234.5,0.25\n9,0,7", "'id' is read as row labels", NAMES, ("7", "8", "9")),
        ("id,a,b\n7,1.5,-2\n7,1234.5,0.25\n9,0,7", "'id' is read as row labels", NAMES, ("7", "7", "9")),
        ("ID,IQ,b\n1,1.5,-2\n2,1234.5,0.25\n3,0,7", "'ID' is read as row labels", ("IQ", "b"), ("1", "2", "3")),
        ("NO,a,b\n1,1.5,-2\n2,1234.5,0.25\n3,0,7", "'NO' is read as row labels", NAMES, ("1", "2", "3")),
        ("a,b,site\n1.5,-2,p\n1234.5,0.25,q\n0,7,r", "'site' is read as row labels", NAMES, LABELS),
        ("kind,site,a,b\nu,p,1.5,-2\nu,q,1234.5,0.25\nv,r,0,7", "'kind' holds text", NAMES, LABELS),
        ("# made today\n# a, b\n" + BODY.replace(",", " "), "line 2 is read as the header", NAMES, None),
        ("Run 5\na,b,why\n1.5,-2,u; v\n1234.5,0.25,u; v\n0,7,u; w", "'why' holds text", NAMES, None),
        ("site,kind,a,b\np,u,1.5,-2\nq,u,1234.5,0.25\nr,v,0,7", "'kind' holds text", NAMES, LABELS),
        ("a,day,b\n1.5,2024-01-01,-2\n1234.5,2024-01-02,0.25\n0,,7", "'day' holds text", NAMES, None),
        ('site,a,b,why\np,1.5,-2,"late, wet"\nq,1234.5,0.25,\nr,0,7,NA', "'why' holds text", NAMES, LABELS),
        ("a;b;Notes\n1,5;-2;\n1234,5;0,25;12\n0;7;see 3, and 4", "'Notes' holds text", NAMES, None),
        ("a,b,note\n1.5,-2,ok\n1234.5,0.25,ok\n0,7,rerun", "'note' holds text", NAMES, None),
        ("1.5,-2\n1234.5,0.25,check this\n0,7", "column 3 holds text", None, None),
        ('"a" "b" "kind"\n"p" 1.5 -2 "u v"\n"q" 1234.5 0.25 "u"\n"r" 0 7 "w"', "'kind' holds text", NAMES, LABELS),
    ],
)
def test_what_is_left_out_is_reported(read, text, warning, names, labels):
    with pytest.warns(FileWarning, match=rf"DATA\.CSV: .*{warning}"):
        table = read(text)
    assert (table.values.tolist(), table.column_names, table.row_names) == (VALUES, names, labels)


@pytest.mark.parametrize(
    ("text", "option", "names", "labels"),
    [
        ("gene,0,1\nTP53,1,0\nEGFR,0,1", "header", ("0", "1"), ("TP53", "EGFR")),
        ("region,2022,2023\nnorth,1,0\nsouth,0,1", "header", ("2022", "2023"), ("north", "south")),
        ("Item\t400.5\t410.5\nred\t1\t0\nblue\t0\t1", "header", ("400.5", "410.5"), ("red", "blue")),
        ("wavelength,a,b\n400,1,0\n410,0,1", "row_labels", NAMES, ("400", "410")),
        ("m/z (Da);a;b\n7,5;1;0\n5,2;0;1", "row_labels", NAMES, ("7,5", "5,2")),
        ("gene,10,0.1\nTP53,1,0\nEGFR,0,1", "header", ("10", "0.1"), ("TP53", "EGFR")),
        ("a\tb\n400\t1\t0\n410\t0\t1", "row_labels", NAMES, ("400", "410")),
    ],
)
def test_numbers_that_are_likely_labels_raise_the_question(read, text, option, names, labels):
    with pytest.raises(InvalidProblem, match=f"pass --{option.replace('_', '-')} or --no-"):
        read(text)
    table = read(text, **{option: True})
    assert (table.values.tolist(), table.column_names, table.row_names) == ([[1, 0], [0, 1]], names, labels)
    assert read(text, **{option: False}).values.size == 6


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("NO,NO2\n1,0\n2,1\n3,1", "--row-labels"),
        ("Title\n1,2\n3,4\n5,7", "--row-labels"),
        ("time,one\n1,1\n2,1\n3,1", "--row-labels"),
        ("area,rooms\n100,3\n120,2\n140,5", "--row-labels"),
        ("year,price\n2019,3\n2020,2\n2021,5", "--row-labels"),
        ("Depth (m);a\n7,5;1\n5,2;0\n4,1;1", "--row-labels"),
        ("patients,beds\n100,3\n200,2\n300,5", "--row-labels"),
        ("city_mpg,doors\n20,3\n25,2\n30,5", "--row-labels"),
        ("Design\n400 1\n410 0\n420 2", "--row-labels"),
        ("NO,NOx\n1,0\n1,1\n3,1", "--row-labels"),
        (",wavelength,a\n0,400,1\n1,410,0\n2,420,2", "FILE:COLUMN"),
        ("site,year,a\np,2020,1\np,2021,0\nq,2020,2", "FILE:COLUMN"),
        ("p,1,2\nq,4,3\nr,0,1", "--header"),
        ("assay,1,2\nA7,1,0\nB2,0,1", "--header"),
        ("time,1,2\nlabour,3,1\nwood,1,1", "--header"),
        ("price,100,200\nlabour,3,1\nwood,1,1", "--header"),
        ("case,5,2\ncontrol,3,1\nother,1,1", "--header"),
        ("2022,2023\n1,0\n0,1", "--header"),
    ],
)
def test_numbers_that_might_be_labels_are_kept_and_reported(read, text, option):
    with pytest.warns(FileWarning, match=option):
        assert read(text).values.shape == (3, 2)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("site,b,junk,a,more\np,-2,#N/A,1.5,\nq,0.25,3,1234.5,\nr,7,,0,x", LABELS),
        ("Title\nnm;a;B\n[nm];[m];[s]\n400;1,5;-2\n410;1234,5;0,25\n420;0;7", ("400", "410", "420")),
        ("a b c\n5 1.5 -2 0\n7 1234.5 0.25 0\n9 0 7 1", ("5", "7", "9")),
        ("# c a b\n3 1.5 -2\n1 1234.5 0.25\n3 0 7", None),
    ],
)
def test_columns_are_picked_whatever_the_others_hold(tmp_path, text, labels):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(f"{tmp_path / 't.csv'}:a,b", "A")
    assert (table.values.tolist(), table.row_names) == (VALUES, labels)
    with pytest.raises(InvalidProblem, match=r"no column named 'z'; it has .*'a'"):
        read_table(f"{tmp_path / 't.csv'}:z", "A")


def test_truth_values_as_indicators_and_as_groups(read):
    assert read("site,a,b\np,True,False\nq,False,True\nr,True,True").values.tolist() == [[1, 0], [0, 1], [1, 1]]
    assert read("sick,a,b\nFalse,3,0\nTrue,2,1").row_names == ("False", "True")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_recognised(read, encoding):
    table = read(f"größe,b\n{BODY}".encode(encoding))
    assert (table.values.tolist(), table.column_names) == (VALUES, ("größe", "b"))


def test_a_code_page_is_announced_or_given(read):
    with pytest.warns(FileWarning, match="--encoding"):
        assert read(f"größe,b\n{BODY}".encode("cp1252")).column_names == ("größe", "b")
    assert read(f"高さ,b\n{BODY}".encode("cp932"), encoding="cp932").column_names == ("高さ", "b")


@pytest.mark.parametrize(
    "text", ["1.5\n2\n3", "1.5,2,3", "b\n1,5\n2\n3", "1,5;2;3", "u,1.5\nv,2\nw,3", "my b\n1.5\n2\n3"]
)
def test_vectors(read, text):
    assert read(text, vector=True).vector()[0].tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    ("text", "message", "answer", "values"),
    [
        ("1,5\n2,25", "line 1: .*--decimal", {"decimal": ","}, [[1.5], [2.25]]),
        ("1;1,234\n2;3", "line 1: .*1234 or 1.234", {"decimal": "."}, [[1, 1234], [2, 3]]),
        ("1;1.234\n2;3", "line 1: .*1.234 or 1234", {"decimal": ","}, [[1, 1234], [2, 3]]),
        ("0,1\n0.5,2.0", "line 1: .*--header", {"header": True}, [[0.5, 2]]),
        ("0,1\n0.5,2.0", "line 1: .*--no-header", {"header": False}, [[0, 1], [0.5, 2]]),
        ("2020,gdp\n1.5,2\n3,4", "line 1: .*--header", {"header": True}, [[1.5, 2], [3, 4]]),
    ],
)
def test_doubt_is_refused_until_it_is_answered(read, text, message, answer, values):
    with pytest.raises(InvalidProblem, match=message):
        read(text, vector=True)
    assert read(text, vector=True, **answer).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n", "line 1: no row of numbers"),
        ("1,2.5\n3,4\n5", "line 3: .*1 cell"),
        ("3 2\n1 2 3\n4 5 6\n7 8 9", "line 1: .*2 cell"),
        ("2020,01\n2020,02", "line 1: .*one number or two"),
        ("1,,3\n4,5,6", "line 1: column 2: the cell is empty"),
        (",2.5,3\n4,5,6\n7,8,9", "line 1: column 1: the cell is empty"),
        ("1.O,2\n3,4\n5,6", "line 1: .*'1.O'"),
        ("1.O\n3\n5", "line 1: .*'1.O'"),
        ("about 1.5\n3\n5", "line 1: .*'about 1.5'"),
        ("n/a\n3\n5", "line 1: .*'n/a'"),
        ("1\n#DIV/0!\n5", "line 2: .*'#DIV/0!'"),
        ("1\nNaN\n5", "line 2: .*'NaN'"),
        ("1\n1_0\n5", "line 2: .*'1_0'"),
        ("1\n50%%\n5", "line 2: .*'50%%'"),
        ("a,b\n1.5,3 kg\n2,4 kg", "line 2: '3 kg'"),
        ("1.5,2,3\n4,x,6\n7,y,9", "line 1: column 2 holds both text and numbers"),
        ("a,b\n1.5,NA\n2,NA", "line 2: column 2: 'NA'"),
        ("1,5;2\n2.5;3", "line 2: .*decimal comma"),
        ("site,y\np,\nq,2\nr,3", "line 2: .*1 cell"),
        ("a,b,c\n1.5,2,\n3,4,", "line 1: .*3 columns"),
        ("p,1,2\nq,3,4\nTotal,4,6", "line 3: 'Total' sums up"),
        ("p,1,2\n#2,3,4\nr,5,6", "line 2: .*comment or label"),
        ("row,col,value\n1,1,2.5\n2,2,3", "line 1: .*Matrix Market"),
        ('a,"b\n1,2', "line 1: .*never closed"),
        ("1,2\n3,\0", "line 2: .*binary"),
    ],
)
def test_faults_get_name_line_and_cause(read, text, message):
    with pytest.raises(InvalidProblem, match=rf"DATA\.CSV.*{message}"):
        read(text)


def test_a_fault_far_down_is_found(read):
    with pytest.raises(InvalidProblem, match=r"line 901: column 2: 'x'"):
        read("1.5,2\n" * 900 + "1.5,x\n" + "1.5,2\n" * 900)


@pytest.mark.parametrize("suffix", VECTOR_SUFFIXES)
@pytest.mark.parametrize("size", [1, 50])
def test_a_written_vector_keeps_every_digit(tmp_path, suffix, size):
    x = np.random.default_rng(0).standard_normal(size) * np.logspace(-200, 200, size)
    write_vector(tmp_path / f"x{suffix}", x, None)
    assert read_table(str(tmp_path / f"x{suffix}"), "x", vector=True).vector()[0].tolist() == x.tolist()


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
@pytest.mark.parametrize(
    "names",
    [
        ("=1+1", "@a", "-b"),
        ("007", "1e5", "2"),
        ("MARCH1", "#3", "'q"),
        ("a;b", "c,d", 'e "f"'),
        ("größe", "inf", "total"),
    ],
)
def test_names_stay_text_and_come_back(tmp_path, suffix, names):
    write_vector(tmp_path / f"x{suffix}", np.array([1.0, 2.0, 3.0]), names)
    lines = (tmp_path / f"x{suffix}").read_text("utf-8-sig").splitlines()
    assert not any(line.startswith((*"=+-@0123456789", "MARCH")) for line in lines)
    values, found = read_table(str(tmp_path / f"x{suffix}"), "x", vector=True).vector()
    assert (values.tolist(), found) == ([1, 2, 3], names)


@given(st.text())
def test_escaping_is_undone(name):
    assert unescaped(escaped(name)) == name
