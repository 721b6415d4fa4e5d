import csv
import datetime
import gzip

import openpyxl
import pandas as pd
import pytest

import vesmat
from helpers import comparable
from vesmat import InputError, Model

CLEAN = "label,j,km,k,alpha,nv\ncafé,4.16,1,0.1905,0,1\nsecond,2.5,2,0.25,1.5,2\n"
EXPECTED = [Model(j=4.16, k=0.1905), Model(j=2.5, km=2, k=0.25, alpha=1.5, nv=2)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def run_table(tmp_path):
    def run(content, *model, **given):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return vesmat.batch(tmp_path / "table", *model, **given)

    return run


def workbook(tmp_path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "lined up": CLEAN.replace(",", "   "),
    "semicolons": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": "\n".join(",".join(f'"{c}"' for c in line.split(";")) for line in EUROPEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "empty rows and columns": "\n,,,\n" + CLEAN.replace("\n", ",,\n\n"),
    "title": 'Golgi "rates, June; k varied\nk\n\n' + CLEAN,
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "fenced": "```csv\n" + CLEAN + "```\n",
    "capitals": CLEAN.replace("j,km,k,alpha,nv", "J,KM,K,Alpha,NV"),
    "the paper's spellings": CLEAN.replace("j,km,k,alpha,nv", "J0,k_m,K,α,n_v"),
    "subscripts": CLEAN.replace("j,km,k,alpha,nv", "J₀,kₘ,K,\\alpha,nᵥ"),
    "full-width digits": CLEAN.replace("4.16", "４．１６"),
    "gzip": gzip.compress(CLEAN.encode()),
    "whole numbers as decimals": CLEAN.replace(",2\n", ",2.0\n"),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_tables_as_people_save_them(run_table, content):
    table = run_table(content)
    assert ([result.model for result in table], table.labels) == (EXPECTED, {"label": ["café", "second"]})


def test_a_row_of_units_under_the_header_gives_the_unit_of_time(run_table):
    table = run_table(CLEAN.replace("nv\n", "nv\n,1/s,s-1,[Hz],-,sites\n"))
    assert [result.model for result in table] == [model.replace(time_unit="s") for model in EXPECTED]
    assert run_table("j,km,k\nvesicles/s,1/min,1/h\n1,2,3")[0].model.j == pytest.approx(60)


@pytest.mark.parametrize("page", ["cp1253", "cp932", "gbk"])
def test_greek_headings_in_a_named_code_page(run_table, page):
    assert run_table("j,α\n2,5\n".encode(page), encoding=page)[0].model.alpha == 5


def test_a_code_page_is_announced_and_can_be_named(run_table, caplog):
    content = "name,j\nклетка,2\n".encode("cp1251")
    run_table(content)
    assert "read as cp1252" in caplog.text
    assert run_table(content, encoding="cp1251").labels == {"name": ["клетка"]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("label", ["Δrab5", "ÉÉé", "“x”", "細胞"])
def test_a_label_that_is_unlike_prose_is_read_as_it_was_written(run_table, label, encoding):
    assert run_table(f"label,j\n{label},0.34\n".encode(encoding)).labels == {"label": [label]}


@pytest.mark.parametrize(
    ("content", "model", "warning"),
    [
        ("j,k,fusion\n1,2,constant", Model(fusion="homotypic"), "overrides the fusion"),
        ("j,k\n1,2", Model(size=50), "overrides the size"),
        ("j,km,name\n1,2", None, "row 2 has fewer cells"),
        ("j,n\n1,2", None, "Did you mean 'size'"),
    ],
)
def test_a_value_that_is_not_what_it_seems_is_pointed_out(run_table, caplog, content, model, warning):
    run_table(content, model)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("footer", "rows"),
    [
        ("Total,3", "row 4"),
        ("Grand total:,3", "row 4"),
        ("Mean,1.5\nSD,0.7", "rows 4 and 5"),
        ("a Total,3\nc,1", "row 4"),
    ],
)
def test_a_summary_is_not_run_as_a_model(run_table, footer, rows):
    with pytest.raises(InputError, match=f"summary in {rows} "):
        run_table(f"name,j\na,1\nb,2\n{footer}")


@pytest.mark.parametrize("labels", ["YPD YPG SD", "small average large", "mean mean median"])
def test_a_label_that_only_reads_like_a_summary_is_run(run_table, labels):
    assert run_table("name,j\n" + ",1\n".join([*labels.split(), ""])).labels["name"] == labels.split()


@pytest.mark.parametrize(
    "heading",
    [
        "j (vesicles/min)",
        "J [ves. min^-1]",
        "j (vesicles per minute)",
        "j_per_min",
        "J0 min⁻¹",
        "j in 1/min",
        "j（1/min）",
    ],
)
def test_a_rate_is_read_with_the_unit_in_its_heading(run_table, caplog, heading):
    table = run_table(f"{heading},km (1/s),j (sd)\n12,0.05,2", defaults={"k": "1/min"})
    assert table[0].model.to_dict() == pytest.approx(Model(j="12/min", km="0.05/s", k="1/min").to_dict())
    assert (list(table.labels), caplog.text) == (["j (sd)"], "")


def test_a_size_may_say_that_it_is_in_vesicles(run_table):
    assert run_table("size (vesicles),ratio (B/A),alpha [-]\n40,5,2")[0].model == Model(size=40, ratio=5, alpha=2)


def test_one_column_with_decimal_commas(run_table):
    assert run_table("k\n0,25\n1,5\n")["k"].tolist() == [0.25, 1.5]


def test_xlsx(tmp_path):
    rows = [
        ["Rates"],
        [],
        ["label", "J", "k_m", "K", "α", "n_v"],
        ["café", 4.16, 1, "0,1905", 0, 1],
        [7, 2.5, 2, 0.25, 1.5, 2.0],
    ]
    table = vesmat.batch(workbook(tmp_path, [["notes"]], rows))
    assert ([result.model for result in table], table.labels) == (EXPECTED, {"label": ["café", "7"]})


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ([[["j"], ["=1+1"]]], "row 2, column 'j': the formula '=1\\+1' has no saved value"),
        ([[["j"], [datetime.date(2026, 5, 1)]]], "turned j into the date"),
        ([[["j"], [1]], [["k"], [1]]], "a table on each of the sheets"),
    ],
)
def test_xlsx_that_cannot_be_trusted(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        vesmat.batch(workbook(tmp_path, *sheets))


@pytest.mark.parametrize(
    ("content", "size"),
    [
        ("size;k_m\n1,234;0,5", 1.234),
        ('size,km\n"1,234",0.5', 1234),
        ("size;km\n1.234,5;1", 1234.5),
        ("size;km\n1 234;1", 1234),
        ("size,km\n1.234,1", 1.234),
    ],
)
def test_a_files_other_numbers_settle_an_ambiguous_one(run_table, content, size):
    assert run_table(content)[0].model.size == size


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size;km\n1.234;0,5", "row 2, column 'size'.*ambiguous.*1.2340.*1234"),
        ('size,km\n"1,234",1', "ambiguous"),
        ("j,k\n4,16,0,19", "row 2 has more cells.*decimal comma"),
        ("j,?\n1,2", "code page"),
        ("j,k\n1,2\0\n3,44\n", "is not text"),
        ("j,km,k\n1,2,3\n1,,3", "row 3: km is blank.*--km"),
        ("name,size,ratio\na,9,2\nb,,", "row 3: size is blank"),
        ("j,tau\n1,120", "vesmat infer"),
        ("j (µm²/min),km,k\n1,2,3", "is not read as j"),
        ("j,km,budding rate\n1,2,3", "is not read as k,"),
        ("j,k,k_mat\n1,2,3", "is not read as km"),
        ("size (µm),ratio\n1,2", "is not read as size"),
        ("j,alhpa\n1,2", "is not read as alpha"),
        ("j,cooperativity\n1,2", "is not read as alpha"),
        ("parameter,wt,mutant\nJ,4,4\nkm,1,1\nK,0.2,0.04", "transpose it"),
        ("j,fuson\n1,homotypic", "is not read as fusion"),
        ("j,k\n1/s,1/s\n1,2", "km is not given"),
        ("j (1/s),km (1/s)\n1,2", "k is not given"),
        ("j,J0\n1,2", "two columns for j"),
        ("j,k\n1,2\n\n-1,x\n", "row 4, column 'j'.*\n  row 4, column 'k'"),
        ("j,size\n1,50", "row 2: size = 50 disagrees"),
        ('name,j\n"open,1\nb,2\n', "row 2.*quotation marks"),
        ("1,2\n3,4", "no header row"),
        ("j\n1\n#N/A\n2", "row 3, column 'j'.*spreadsheet's error"),
        ("j,k\n1,2\n#N/A,\n", "row 3, column 'j'.*spreadsheet's error"),
        ("name,k\na,2\n#N/A,\n", "row 3 holds only a spreadsheet's error"),
        ("j\n10²", "is not allowed"),
        (gzip.compress(b"j\n1\n", mtime=0)[:-9], "damaged gzip"),
        ("", "It is empty"),
        ("j,k\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not text"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted"),
    ],
)
def test_a_bad_table_is_refused_before_any_row_runs(run_table, content, message):
    with pytest.raises(InputError, match=message):
        run_table(content, progress=lambda *_: pytest.fail("it computed"))


def test_an_empty_cell_takes_the_flag_even_if_that_equals_the_default(run_table):
    table = run_table("j,k,size\n,0.5,\n2,,\n,,40\n", Model(j=3, k=0.3))
    assert [result.model for result in table] == [Model(j=3, k=0.5), Model(j=2), Model(j=3).replace(size=40)]


@pytest.mark.parametrize("heading", ["Kbud", "budding rate (1/min)", "K (x10^-3 /s)", "alhpa"])
def test_a_model_from_elsewhere_hides_no_misnamed_column(run_table, heading):
    wild_type = Model(j=4.8, km=1.5, k=0.2, alpha=1)
    with pytest.raises(InputError, match="is not read as"):
        run_table(f"strain,{heading},km\nwt,0.2,1.5\nmutant,0.04,1.5\n", wild_type)
    assert run_table(f"strain,{heading}_input,km\nwt,0.2,1.5\n", wild_type)[0].model == wild_type


def test_a_label_may_resemble_a_parameter_that_is_given(run_table):
    assert run_table("j,step\n1,2", Model(steps=1)).labels == {"step": ["2"]}


def test_ordinary_labels_get_none(run_table, caplog):
    run_table("j,label,name,date,sample,id,cell,strain,notes,time\n1" + ",x" * 9)
    assert caplog.text == ""


def test_a_label_never_replaces_an_answer(run_table):
    row = next(run_table("j,eta,method\n1,0.9,confocal").rows())
    assert (row["eta_input"], row["method_input"], row["method"]) == ("0.9", "confocal", "closed-form")


def test_labels_are_text_that_no_spreadsheet_runs(tmp_path):
    labels = ["=1+1", "@SUM(A1)", "+A1", "-2+3", "-3", "007", 'a,"b"\nc', "x\ry"]
    vesmat.batch([{"=head": label, "j": 1} for label in labels], out=tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        written = [row[0] for row in csv.reader(file)]
    assert written == ["'=head", "'=1+1", "'@SUM(A1)", "'+A1", "'-2+3", "-3", "007", 'a,"b"\nc', "x\ny"]
    assert vesmat.load(tmp_path / "out.csv").labels == {"=head": [*labels[:-1], "x\ny"]}


def test_our_own_output_can_be_fed_back_to_give_itself(tmp_path):
    rows = [
        {"name": "=a", "size": 7.1},
        {"steps": "inf"},
        {"k": 0, "j": 1},
        {"j": 0},
        {"fusion": "homotypic", "alpha": 2},
    ]
    vesmat.batch(rows, Model(j=6, k=0.3), out=tmp_path / "first.csv")
    vesmat.batch(tmp_path / "first.csv", out=tmp_path / "second.csv")
    assert (tmp_path / "second.csv").read_bytes() == (tmp_path / "first.csv").read_bytes()
    assert set(vesmat.batch(tmp_path / "first.csv", runs=50)["runs"]) == {50}


def test_a_row_can_have_its_own_settings(run_table):
    table = run_table("j,runs,seed\n1,20,5\n2,,\n", tol=0.01, seed=1)
    assert [(r.method, r.runs, r.seed) for r in table] == [("ssa", 20, 5), ("closed-form", 0, None)]


def test_models_and_data_frames(run_table):
    frame = pd.DataFrame({"j": [4.16, 2.5], "km": [None, 2], "k": [0.1905, 0.25], "alpha": [0, 1.5], "nv": [1, 2]})
    assert comparable(vesmat.batch(frame, Model(km=1))) == comparable(vesmat.batch(EXPECTED))
