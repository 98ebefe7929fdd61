import csv
import io

import openpyxl
import pytest

from tests.rigs.access import backend  # noqa: F401
from tests.support import run_here

pytestmark = pytest.mark.both_databases

CLEAN = (
    "gateway,id,label,grid_area,feeder,tags,minimum_w\n"
    'ETHE0300000001,b1,Mühlweg 3,north,f1,"pv, fleet",4200\n'
)
GERMAN = (
    "Boxen im Netzgebiet Nord;;;;;;\r\n\r\n"
    "SMGW-ID;Kennung;Adresse;Netzgebiet;Abgang;Gruppen;Mindestleistung (kW)\r\n"
    'E THE 03 00000001;b1; Mühlweg  3 ;north;f1;"fleet;pv";4,2\r\n;;;;;;\r\n'
)


def workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Gateway", "Box", "Label", "Grid area", "Feeder", "Tags", "Minimum kW"])
    book.active.append(["ethe0300000001.SMGW", "b1", "Mühlweg 3", "north", "f1", "pv|fleet", 4.2])
    book.save(saved)
    return saved.getvalue()


def upload(backend, content, **params):
    # As curl sends it.
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    return backend.http.post("/api/v1/enrolments", content=content, params=params, headers=headers)


def outcomes(answer):
    return [row["outcome"] for row in answer.json()["rows"]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("4200", "4.200").encode("utf-16"),
        CLEAN.replace("4200", "4.2 kW").encode("utf-8-sig"),
        GERMAN.encode("cp1252"),
        GERMAN.replace("4,2", "4,200"),
        workbook(),
    ],
    ids=range(6),
)
def test_files_as_people_save_them_give_the_same_box(backend, content):
    backend.http.delete("/api/v1/boxes/b1")
    assert (outcomes(upload(backend, content)), outcomes(upload(backend, CLEAN))) == (["new"], ["unchanged"])
    box = backend.get("boxes/b1")
    assert [box[key] for key in ("gateway_id", "label", "grid_area", "feeder", "groups", "minimum_w")] == [
        "ETHE0300000001", "Mühlweg 3", "north", "f1", ["f1", "fleet", "north", "pv"], 4200,
    ]  # fmt: skip


def test_each_bad_row_gets_its_cause_and_nothing_is_imported(backend):
    backend.enrol("held", grid_area="east")
    rows = {
        "G1;good;;;": None,
        "G1;good;f2;;": "Line 2 has this box already",
        ";no-gateway;;;": "gateway_id: Use 1 to 64",
        "1,23E+11;mangled;;;": "'1,23E+11'",
        "G2;a/b;;;": "id: Use 1 to 64",
        "G3;in-kw;;4,2;": "0.1 to 2000 kW",
        "G4;in-words;;much;": "'much'",
        "G5;clash;east;;": "another kind (grid-area)",
        "G6;everything;all;;": "must differ",
        "G8;shouted;F5;;": None,
        "G9;whispered;f5;;": "Write f5 as F5",
        "Summe;;;;": "Is this a sum",
        "G7;weak;;;hunter2": "16 to 200",
    }
    answer = upload(backend, "\n".join(["gateway;id;feeder;minimum_w;secret;Notiz", *rows]))
    report = answer.json()
    assert (report["imported"], report["ignored_columns"], "hunter2" in answer.text) == (
        False,
        ["Notiz"],
        False,
    )
    for line, (row, cause) in enumerate(zip(report["rows"], rows.values(), strict=True), start=2):
        assert (row["line"], row["secret"]) == (line, None)
        assert cause in row["problem"] if cause else row["problem"] is None
    assert backend.http.get("/api/v1/boxes/good").status_code == 404


def test_a_known_box_keeps_what_the_file_has_no_column_for(backend):
    backend.enrol("kept", label="Yard", feeder="f3", groups=["old"], minimum_w=7560)
    text = "gateway,id,tags\nG2,kept,new\n"
    assert outcomes(upload(backend, text, check_only=True)) == ["changed"]
    assert backend.get("boxes/kept")["gateway_id"] == "G1"
    assert upload(backend, text).json()["rows"][0]["secret"] is None
    box = backend.get("boxes/kept")
    assert (box["gateway_id"], box["label"], box["groups"], box["minimum_w"]) == (
        "G2",
        "Yard",
        ["f3", "new"],
        7560,
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "no header"), ("gateway\n", "has 0 rows"), ("gateway\n" + "G\n" * 20_001, "20,001 rows")],
    ids=range(3),
)
def test_what_is_no_list_of_boxes_is_refused(backend, content, cause):
    answer = upload(backend, content)
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)


def test_the_command_prints_a_report_that_a_spreadsheet_takes_as_text(backend, tmp_path):
    (tmp_path / "boxes.csv").write_text("gateway,id\nG8,fine\nG9,=1+1\n")
    result = run_here("emt_backend", "enrol-file", "--config", backend.config_file, tmp_path / "boxes.csv")
    assert (result.returncode, "boxes.csv, line 3: id:" in result.stderr) == (2, True)
    assert [row["id"] for row in csv.DictReader(io.StringIO(result.stdout))] == ["fine", "'=1+1"]


def test_the_form_enrols_changes_and_removes_but_never_overwrites_unasked(backend):
    typed = {"gateway_id": "E THE 03 00000007", "minimum_kw": "7,56", "groups": "one, two"}
    assert 'class="secret"' in backend.http.post("/enrol", data=typed).text
    assert "is enrolled already" in backend.http.post("/enrol", data=typed | {"minimum_kw": ""}).text
    page = "/boxes/ETHE0300000007"
    assert 'value="7.56"' in backend.http.get(f"{page}/enrolment").text
    assert backend.http.post(f"{page}/enrolment", data=typed | {"label": "50% <b>"}).status_code == 303
    assert [box["groups"] for box in backend.get("boxes", search="0% <B", state="never-connected")] == [
        ["one", "two"]
    ]
    order = {"kind": "grid-state", "state": "red", "group": "one"}
    backend.http.post("/api/v1/commands", json=order).raise_for_status()
    backend.http.post(f"{page}/remove")
    assert [backend.http.get(path).status_code for path in (page, "/groups/one", "/", "/commands")] == [
        404,
        404,
        200,
        200,
    ]


def test_a_long_list_comes_in_pages(backend):
    upload(backend, "gateway\n" + "".join(f"Z{number:02}\n" for number in range(51)))
    first, last = (backend.http.get("/boxes", params={"q": "z", "page": page}).text for page in (1, 99))
    assert (first.count('id="box-Z'), last.count('id="box-Z'), "q=z&amp;page=2" in first) == (50, 1, True)
