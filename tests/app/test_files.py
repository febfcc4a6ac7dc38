import asyncio
import csv
import io
import subprocess
import sys
import time
from xml.etree import ElementTree

import openpyxl
import psutil
import pytest
from pypdf import PdfReader

from qds_ref.app import downloads, programs, results
from qds_ref.app.columns import survey
from qds_ref.app.design_text import as_toml, read
from qds_ref.app.examples import EXAMPLES, examples
from qds_ref.app.uploads import plain_name
from qds_ref.app.workers import Workers
from qds_ref.designs.reading import read_design, read_document
from qds_ref.errors import InputError
from qds_ref.harness.settings import Settings
from qds_ref.reports import variants

DATA = EXAMPLES / "readout-survival.csv"


def document(name, **changes):
    return read_document(examples()[name].path) | changes


def quiet(done, total):
    pass


@pytest.fixture
def checked(uploads, monkeypatch):
    monkeypatch.setattr(results, "SETTINGS", Settings(workers=1, replicates=5_000))
    return lambda design: results.cross_check(results.preview(design, uploads).state, quiet)


def command(*arguments, folder):
    call = [sys.executable, "-m", "qds_ref", *map(str, arguments)]
    return subprocess.run(call, capture_output=True, text=True, cwd=folder)


def test_new_lists_the_examples_and_writes_one_with_its_data_but_never_over_a_file(tmp_path):
    listed = command("new", folder=tmp_path).stdout
    assert all(path.stem in listed for path in EXAMPLES.glob("*.toml"))
    (tmp_path / DATA.name).write_text("mine")
    refused = command("new", "readout-survival", folder=tmp_path)
    assert refused.returncode == 2 and "already exists" in refused.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {DATA.name: "mine"}
    assert command("new", "readout-survival", "--out", "new", folder=tmp_path).returncode == 0
    assert read_design(tmp_path / "new/readout-survival.toml").data_record()["rows_used"] > 100
    assert 'Did you mean "portfolio"' in command("new", "portfolo", folder=tmp_path).stderr


@pytest.mark.parametrize("name", examples())
def test_an_example_has_a_title_and_opens_with_a_comment(name):
    assert examples()[name].title != name
    assert examples()[name].path.read_text(encoding="utf-8").startswith("# ")


def test_a_design_reads_no_file_but_an_upload(uploads, tmp_path):
    (outside := tmp_path / "outside.csv").write_bytes(DATA.read_bytes())
    uploads.add("other.csv", DATA)
    design = document("readout-survival")
    for path in (str(outside), "../outside.csv", "..\\outside.csv", "a/../../outside.csv", ".."):
        with pytest.raises(InputError, match="has not been uploaded") as refusal:
            read(as_toml(design | {"data": design["data"] | {"file": path}}), uploads)
        assert str(tmp_path / "uploads") not in str(refusal.value)
    uploads.add("outside.csv", DATA)
    found = read(design | {"data": design["data"] | {"file": str(outside)}}, uploads).input_files()
    assert list(found.values()) == [tmp_path / "uploads/outside.csv"]
    assert [plain_name(name) for name in ("C:x.csv", "NUL.csv", "")] == ["C_x.csv", "_NUL.csv", "_"]


def test_an_uploaded_kit_reads_no_file_but_an_upload(uploads, tmp_path):
    (outside := tmp_path / "outside.csv").write_bytes(DATA.read_bytes())
    programs.export_kit(
        tmp_path / "kit",
        programs.Selection(designs=[EXAMPLES / "readout-survival.toml"], suite=False),
        Settings(workers=1),
    )
    record = (kit := tmp_path / "kit/kit.json").read_text()
    kit.write_text(record.replace("data/own-readout-survival/readout-survival.csv", outside.as_posix()))
    for name in ("kit.json", "answers.csv"):
        uploads.add(name, tmp_path / "kit" / name)
    with pytest.raises(InputError) as refusal:
        programs.check_sheet({}, uploads, "answers.csv", None, quiet)
    assert "outside.csv: this file has not been uploaded" in uploads.messages(refusal.value)[0]


def test_columns_and_labels_are_listed_below_a_title_and_with_any_separator(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("Study 12\n\nId;Arm;Größe\n1;Placebo;1,5\n2;Drug;2,5\n3;Drug;NA\n", encoding="cp1252")
    found = survey(path, None, None)
    assert found.columns == ["Id", "Arm", "Größe"]
    assert found.labels("ARM") == ["Drug", "Placebo"]
    book = openpyxl.Workbook()
    for row in (["Listing 1"], ["Id", "Arm"], [1, "A"], [2, "B"]):
        book.active.append(row)
    book.save(path := tmp_path / "trial.xlsx")
    assert survey(path, None, None).labels("Arm") == ["A", "B"]


def test_a_value_is_marked_until_it_is_checked(uploads, checked):
    early = results.preview(document("biomarker-ratio"), uploads)
    assert early.verdict is None
    assert all(value.text.endswith("[not yet checked]") for value in early.values.values())
    assert 'class="unchecked"' in early.parts["answer"]
    assert "not yet checked" in results.figure(*results.sketches(early.state, ["zones"])).caption
    assert b"not yet checked" in downloads.of_design(early.state, "results.csv")[1]
    for what in ("board.pdf", "evidence.zip"):
        with pytest.raises(InputError, match="needs the cross-check"):
            downloads.of_design(early.state, what)
    late = checked(document("orr-one-arm"))
    assert late.verdict.title.startswith("Cross-check passed")
    assert "not yet checked" not in "".join(late.parts.values())


def test_a_disagreement_is_not_shown_as_passed(checked, monkeypatch):
    from qds_ref import closed_form

    compute, other = closed_form.compute, read_design(examples()["biomarker-ratio"].path)
    design = document("biomarker-ratio", trial={"n": 80, "n_control": 80})
    monkeypatch.setattr(closed_form, "compute", lambda _: compute(other))
    shown = checked(design)
    assert shown.verdict.tone == "bad" and "FAILED" in shown.parts["doubts"]
    assert "[disputed]" in shown.parts["answer"] and "[disputed]" in shown.bars[0][1][0].html
    assert "FAILED" in PdfReader(io.BytesIO(downloads.of_design(shown.state, "board.pdf")[1])).pages[0].extract_text()


def test_users_text_stays_text_in_tables():
    rows = [["title"], ['=HYPERLINK("x")'], ["#N/A"], ["bell\a"]]
    sheet = openpyxl.load_workbook(io.BytesIO(downloads.table("t", "xlsx", {"T": rows})[1])).active
    assert [(cell.data_type, cell.value) for cell in sheet["A"]][1:] == [
        ("s", rows[1][0]),
        ("s", "#N/A"),
        ("s", "bell[U+0007]"),
    ]
    assert list(csv.reader(downloads.table("t", "csv", {"T": rows})[1].decode().splitlines()))[1] == ["'" + rows[1][0]]


@pytest.mark.parametrize("name", ["pfs-futility", "migraine-sample-size"])
def test_the_boards_page_is_one_page_with_nothing_cut(checked, name):
    title = "#emph[Phase 2] $x$ " + "long " * 150
    (page,) = PdfReader(
        io.BytesIO(downloads.of_design(checked(document(name, title=title)).state, "board.pdf")[1])
    ).pages
    text = " ".join(page.extract_text().split())
    assert all(
        words in text for words in ("#emph[Phase 2] $x$", "Cross-check passed", "The answer", "Method and defaults")
    )


def test_cancelling_a_job_ends_its_process(tmp_path):
    async def scenario():
        workers = Workers()
        workers.start()
        process = psutil.Process(workers._idle[0].process.pid)
        task = asyncio.create_task(workers.run(tmp_path, time.sleep, 600))
        await asyncio.sleep(0.2)
        assert process.is_running()
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        process.wait(30)
        return await workers.run(tmp_path, abs, -3)

    assert asyncio.run(scenario()) == 3


def test_a_slow_curve_is_a_draft_that_says_so_until_the_check_ends(uploads, monkeypatch):
    monkeypatch.setattr(variants, "SECONDS_FOR_A_DRAFT", -1)
    monkeypatch.setattr(variants, "SECONDS_FOR_A_CURVE", 60)
    early = results.preview((EXAMPLES / "orr-one-arm.toml").read_text(), uploads)
    late = results.cross_check(early.state, lambda *_: None)
    (draft,), (full,) = (results.sketches(each.state, ["cutoffs-by-size"]) for each in (early, late))
    few, every = ({point.x: point.y for point in each.chart.panels[0].series[0].points} for each in (draft, full))
    assert list(every) == list(range(8, 51))
    assert {8, 25, 50} <= few.keys()
    assert few.items() < every.items()
    assert f"Until the cross-check ends, straight lines join just {len(few)} points." in draft.caption
    assert "straight lines" not in full.caption
    assert "Go cut-off" in ElementTree.fromstring(results.figure(full).svg).itertext()
