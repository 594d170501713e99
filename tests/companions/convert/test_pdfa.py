"""What is labelled PDF/A is PDF/A, as veraPDF judges it. Each test starts Java as seldom as it can."""

import re

import pytest
from support import documents
from support.conversions import check, needs_readers, shipped_copies, write_policy

from dpxpres import config
from dpxpres.companions.convert import policy_file, run, specimens, trial
from dpxpres.companions.convert.outputs import OutputFolder
from dpxpres.companions.convert.policies import Purpose
from dpxpres.system.storage import Storage

pytestmark = [needs_readers]
PRESERVATION = Purpose.PRESERVATION
PACKETS = {
    "history": "<m:OriginalDocumentID>F77</m:OriginalDocumentID><m:History><rdf:Seq>"
    '<rdf:li rdf:parseType="Resource"><m:action>saved</m:action></rdf:li></rdf:Seq></m:History>'
    "<pdf:Trapped>False</pdf:Trapped>",
    "plain": "<dc:title>Plain title</dc:title><dc:creator>Ann</dc:creator><xmp:CreateDate>May</xmp:CreateDate>",
    "private": '<o:Reels xmlns:o="http://example.org/"><rdf:Bag><rdf:li>1</rdf:li></rdf:Bag></o:Reels>',
}
MARKS = {
    "Highlight": {"QuadPoints": [20, 140, 120, 140, 20, 115, 120, 115], "C": [1, 1, 0]},
    "StrikeOut": {"QuadPoints": [20, 140, 120, 140, 20, 115, 120, 115], "C": [1, 0, 0]},
    "Ink": {"InkList": [[20, 115, 60, 140, 120, 115]], "C": [1, 0, 0]},
    "Circle": {"C": [1, 0, 0], "IC": [0, 1, 0]},
    "Square": {"C": [1, 0, 0]},
    "FreeText": {"Contents": "Wrong reel", "DA": "/Helv 10 Tf 0 g"},
    "Line": {"L": [20, 115, 120, 140]},
    "Text": {"Contents": "See me"},
}


def specimen(path, *, packet="", note=None, font=None, text=b""):
    import pikepdf

    spaces = (
        'xmlns:m="http://ns.adobe.com/xap/1.0/mm/" xmlns:pdf="http://ns.adobe.com/pdf/1.3/" '
        'xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:xmp="http://ns.adobe.com/xap/1.0/"'
    )
    xmp = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" {spaces}>{packet}</rdf:Description></rdf:RDF></x:xmpmeta>'
    )
    path.write_bytes(specimens.pdf("1.4", xmp if packet else ""))
    with pikepdf.open(path, allow_overwriting_input=True) as pdf:
        page = pdf.pages[0]
        if note:
            kind, entries = pikepdf.Name(f"/{note[0]}"), note[1]
            page.Annots = [
                pdf.make_indirect(pikepdf.Dictionary(Subtype=kind, Rect=[20, 115, 120, 140], **entries))
            ]
        for key, value in (font or {}).items():
            page.Resources.Font.F1[f"/{key}"] = pikepdf.Name(f"/{value}")
        if text:
            page.Contents.write(b"BT /F1 2 Tf 2 80 Td <%s> Tj ET" % text.hex().encode())
        pdf.save(fix_metadata_version=False)
    return path


@pytest.mark.slow
@pytest.mark.needs("verapdf", "gs")
def test_ordinary_pdfs_get_valid_copies_and_only_a_valid_source_is_its_own(tmp_path):
    import pikepdf

    (folder := tmp_path / "in").mkdir()
    for name, packet in PACKETS.items():
        specimen(folder / f"{name}.pdf", packet=packet)
    for kind, entries in MARKS.items():
        specimen(folder / f"{kind}.pdf", note=(kind, entries))
    back = pikepdf.Dictionary(S=pikepdf.Name.Named, N=pikepdf.Name.GoBack)
    specimen(folder / "back.pdf", note=("Link", {"A": back}))
    letters = bytes(range(32, 127)) + "äßçé–“”£©".encode("cp1252")
    specimen(folder / "times.pdf", font={"BaseFont": "Times-Bold", "Encoding": "WinAnsiEncoding"}, text=letters)
    specimen(folder / "symbol.pdf", font={"BaseFont": "Symbol"}, text=b"abg")
    (folder / "claim.pdf").write_bytes(specimens.pdf("1.4", specimens.PDF_A_CLAIM))
    made = shipped_copies(folder, PRESERVATION)
    assert {copy.name for copy, _ in made.values()} == {source.name for source in folder.iterdir()}
    assert all(
        account.comparison.endswith("Validated by veraPDF.") and not account.note for _, account in made.values()
    )
    assert b"/FontFile" in made["preservation/claim.pdf"][0].read_bytes()
    assert "viewer's menus" in made["preservation/back.pdf"][1].warnings[0]

    (again := tmp_path / "again").mkdir()
    (again / "a.pdf").write_bytes(valid := made["preservation/history.pdf"][0].read_bytes())
    copy, account = shipped_copies(again, PRESERVATION)["preservation/a.pdf"]
    assert (copy.read_bytes(), account.command) == (valid, "")


@pytest.mark.slow
@pytest.mark.needs("verapdf")
def test_a_converters_false_claim_fails_its_copy(tmp_path, caplog):
    (source := tmp_path / "a.pdf").write_bytes(specimens.pdf("1.4", specimens.PDF_A_CLAIM))
    routines = {"lazy": {"format": "pdf", "command": "cp ${input} ${output}"}}
    policy = write_policy(
        tmp_path / "p.yaml", routines, {"pdf": {"extensions": ["pdf"], "preservation": ["lazy"]}}
    )
    settings = config.load(options={"conversion_policy": policy})
    assert run.run(Storage(), settings, source, tmp_path / "out", [PRESERVATION]).failed == 1
    assert (
        "not valid PDF/A: it breaks clause" in caplog.text and not (tmp_path / "out/preservation/a.pdf").exists()
    )


@pytest.mark.slow
@pytest.mark.needs("verapdf", "gs")
def test_a_copy_that_verapdf_refuses_gives_way_to_the_next_command_in_a_run_and_in_a_trial(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.pdf").write_bytes(specimens.pdf("1.4", specimens.PDF_A_CLAIM))
    [sound] = next(
        one for one in policy_file.read(config.load().conversion_policy).every if one.name == "pdf"
    ).preservation
    fallbacks = ["cp ${input} ${output}", list(sound.commands[0].words)]
    routines = {"lazy": {"format": "pdf", "command": "false", "fallbacks": fallbacks}}
    policy = write_policy(
        tmp_path / "p.yaml", routines, {"pdf": {"extensions": ["pdf"], "preservation": ["lazy"]}}
    )
    tally = run.run(
        Storage(), config.load(options={"conversion_policy": policy}), folder, tmp_path / "out", Purpose
    )
    [receipt] = OutputFolder(tmp_path / "out").receipts()
    assert (tally.made, tally.failed, receipt.account.program) == (1, 0, "dpxpres:pdfa")
    assert re.match("A fallback was used, after: false .* not valid PDF/A", receipt.account.note)
    [tried] = trial.trials(policy_file.read(policy), folder, config.load())
    assert tried.verdict is trial.TrialResult.PASSED and "not valid PDF/A" in tried.remarks[0]


@pytest.mark.slow
@pytest.mark.needs("gs")
def test_without_verapdf_no_claim_is_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    (folder := tmp_path / "in").mkdir()
    (folder / "a.pdf").write_bytes(specimens.pdf("1.4", specimens.PDF_A_CLAIM))
    copy, account = shipped_copies(folder, PRESERVATION)["preservation/a.pdf"]
    assert b"/FontFile" in copy.read_bytes() and "veraPDF" not in account.comparison


def test_a_copy_whose_annotation_covers_the_page_differs(tmp_path):
    import pikepdf

    source = specimen(tmp_path / "a.pdf", note=("Square", {"IC": [0, 0, 0]}))
    with pikepdf.open(source) as pdf:
        pdf.pages[0].Annots[0].Rect = [0, 0, 200, 160]
        pdf.save(tmp_path / "b.pdf")
    check(source, tmp_path / "b.pdf", PRESERVATION, "Page 1 of the copy does not resemble")


@pytest.mark.slow
def test_a_pdf_that_ghostscript_fails_still_gets_a_small_access_copy(tmp_path, monkeypatch):
    import pikepdf
    from PIL import Image

    monkeypatch.setenv("PATH", "")
    (folder := tmp_path / "in").mkdir()
    Image.radial_gradient("L").resize((600, 600)).save(folder / "scan.pdf", resolution=300)
    documents.full_pdf(folder / "a.pdf")
    made = shipped_copies(folder, Purpose.ACCESS)
    assert made["access/public/a.pdf"][1].program == "dpxpres:pdf"
    with pikepdf.open(made["access/public/scan.pdf"][0]) as pdf:
        assert [picture.Width for picture in pdf.pages[0].Resources.XObject.values()] == [144]
