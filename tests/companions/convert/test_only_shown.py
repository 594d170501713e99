"""An access copy holds nothing that its source does not show."""

import io
import zlib

import pytest
from support import documents
from support.conversions import ffmpeg, needs_readers, shipped_copy, streams, tool

from dpxpres.companions.convert.comparison.findings import Differences, LossError

pytestmark = needs_readers


def unpacked(file):
    """All of a PDF's bytes, objects and streams."""
    import pikepdf

    found = [file.read_bytes()]
    with pikepdf.open(file) as pdf:
        for one in pdf.objects:
            if isinstance(one, pikepdf.Stream):
                is_picture = one.get("/Subtype") == "/Image"
                found += [one.stream_dict.unparse(True), one.read_raw_bytes() if is_picture else one.read_bytes()]
            elif isinstance(one, pikepdf.Object):
                found.append(one.unparse(True))
    return b"\n".join(found).replace(b"\0", b"")


def secrets_in(file):
    import re

    from dpxpres.companions.convert.reading import pdf

    with pdf.pages(file) as pages:
        return sorted(set(re.findall(rb"Secret\w*", unpacked(file) + pages.text().encode())))


def photograph(kind="JPEG", **options):
    from PIL import Image

    (exif := Image.Exif())[0x010E] = "SecretExif"
    picture = Image.radial_gradient("L").resize((40, 40)).convert("RGB")
    picture.save(saved := io.BytesIO(), kind, exif=exif, comment=b"SecretComment", **options)
    return saved.getvalue() + (b"SecretTail" if kind == "JPEG" else b"\0\0\0\x11xml SecretBox")


def secretive_pdf(path):
    """Each word that starts with `Secret` is in the file and is not shown."""
    import pikepdf
    from pikepdf import Array, Dictionary, Name

    with pikepdf.open(documents.full_pdf(path), allow_overwriting_input=True) as pdf:
        page = pdf.pages[0]
        fonts = Dictionary(Font=page.Resources.Font)

        def form(word, **entries):
            commands = f"BT /F1 8 Tf 2 2 Td ({word}) Tj ET".encode()
            return pdf.make_stream(commands, Subtype=Name.Form, BBox=[0, 0, 90, 12], Resources=fonts, **entries)

        def picture(data, filters):
            size = {"Width": 40, "Height": 40, "BitsPerComponent": 8, "ColorSpace": Name.DeviceRGB}
            xmp = pdf.make_stream(b"SecretPictureXmp")
            return pdf.make_stream(data, Subtype=Name.Image, Filter=filters, Metadata=xmp, **size)

        def note(kind, left=100, **entries):
            page.Annots.append(
                pdf.make_indirect(Dictionary(Subtype=Name(kind), Rect=[left, 140, left + 90, 152], **entries))
            )

        on, off = (pdf.make_indirect(Dictionary(Type=Name.OCG, Name="SecretLayerName")) for _ in range(2))
        rule = Dictionary(Type=Name.OCMD, VE=[Name.And, on, Array([Name.Not, on])])
        pdf.Root.OCProperties = Dictionary(OCGs=[on, off], D=Dictionary(OFF=[off]))
        page.Resources.Properties = Dictionary(On=on, Off=off, Rule=pdf.make_indirect(rule))
        page.Resources.XObject = Dictionary(
            Unused=form("SecretUnused"),
            Layered=form("SecretForm", OC=off),
            Plain=picture(photograph(), Name.DCTDecode),
            Wrapped=picture(zlib.compress(photograph(progressive=True)), [Name.FlateDecode, Name.DCTDecode]),
            Wavelet=picture(photograph("JPEG2000"), Name.JPXDecode),
        )
        commands = (
            b"""% SecretRemark
            0 g /OC /On BDC BT /F1 8 Tf 20 105 Td (Layer) Tj ET EMC /Layered Do
            /OC /Off BDC BT /F1 8 Tf 20 95 Td (SecretLayer) Tj ET 0 0 200 160 re f EMC
            /OC /Rule BDC q BT /F1 8 Tf 20 85 Td (SecretRule) Tj ET Q EMC
            /Span <</Editor (SecretProperty)>> BDC EMC
            q 40 0 0 40 0 0 cm /Plain Do 1 0 0 1 1 0 cm /Wrapped Do 1 0 0 1 1 0 cm /Wavelet Do 1 0 0 1 1 0 cm
            BI /W 40 /H 40 /BPC 8 /CS /RGB /F /DCT ID """
            + photograph()
            + b"\nEI Q"
        )
        page.contents_add(commands)
        note("/Stamp", 5, AP=Dictionary(N=form("Approved"), D=form("SecretPressed")), T="SecretReviewer")
        note("/FreeText", F=2, Contents="SecretHidden", AP=Dictionary(N=form("SecretHiddenLook")))
        note("/FreeText", F=32 | 4, AP=Dictionary(N=form("SecretPrinted")))
        note("/FreeText", OC=off, AP=Dictionary(N=form("SecretLayeredNote")))
        note("/FreeText", 500, AP=Dictionary(N=form("SecretBeside")))
        note("/Stamp", AP=Dictionary(N=form("SecretLayeredLook", OC=off)))
        note("/Widget", FT=Name.Sig, AP=Dictionary(N=form("SecretSignature")))
        page.Annots[-1].Rect = [0, 0, 0, 0]
        pdf.Root.AcroForm.Fields.append(page.Annots[-1])
        note("/Text", Contents="SecretSticky")
        note("/Link", A=Dictionary(S=Name.URI, URI="file:///home/SecretPath"))
        note("/Link", A=Dictionary(S=Name.JavaScript, JS="SecretLinkScript"))
        note("/Link", Dest="SecretPlace")
        pdf.Root.Names.Dests = Dictionary(Names=["SecretPlace", [pdf.pages[1].obj, Name.Fit]])
        for name, flags in (("SecretField", {"F": 2}), ("SecretPassword", {"Ff": 1 << 13})):
            note("/Widget", FT=Name.Tx, T=name, V=name, DA="/F1 8 Tf", **flags)
            pdf.Root.AcroForm.Fields.append(page.Annots[-1])
        page.PieceInfo = Dictionary(Editor=Dictionary(Private="SecretPiece"))
        pdf.Root.OpenAction = Dictionary(S=Name.JavaScript, JS="SecretScript")
        pdf.Root.Unheard = "SecretKey"
        pdf.attachments["SecretName.txt"] = b"SecretAttachment"
        with pdf.open_metadata() as xmp:
            xmp["dc:creator"], xmp["dc:title"] = ["SecretAuthor"], "SecretTitle"
        pdf.save(path)
    return path


@pytest.mark.parametrize("program", [pytest.param("gs", marks=pytest.mark.needs("gs")), "dpxpres:pdf"])
def test_an_access_pdf_has_what_its_source_shows_and_no_more(tmp_path, monkeypatch, program):
    import pikepdf

    from dpxpres.companions.convert.reading import pdf as reading

    if program != "gs":
        monkeypatch.setenv("PATH", "")
    source = secretive_pdf(tmp_path / "a.pdf")
    assert len(secrets_in(source)) > 25
    copy, account = shipped_copy(source, "access")
    assert (account.program, secrets_in(copy)) == (program, [])
    assert all(
        warning.startswith(("The copy lacks links: file:", "The copy lacks the tags"))
        for warning in account.warnings
    )
    with reading.pages(copy) as pages:
        assert {"Minutes,", "Layer", "Approved", "Studio"} <= set(pages.text_of(0).split())
        assert len(pages.picture_sizes(0)) == 4
    with pikepdf.open(copy) as pdf, pdf.open_outline() as outline:
        address, *inner = pdf.pages[0].Annots
        assert address.A.URI == "https://example.org/annex" and set(pdf.docinfo) == {"/Producer"}
        [bookmark] = outline.root
        assert bookmark.title == "Second page"
        assert [place[0] for place in (*(link.Dest for link in inner), bookmark.destination)] == [
            pdf.pages[1].obj
        ] * 3


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"kind": "JPEG2000", "tile_size": (16, 16)}])
def test_a_picture_loses_its_notes_and_no_pixel(options):
    from PIL import Image

    from dpxpres.companions.convert.converters.shown import pictures

    whole = photograph(**options)
    bare = (pictures.bare_jpeg_2000 if "kind" in options else pictures.bare_jpeg)(whole)
    assert b"Secret" not in bare
    assert Image.open(io.BytesIO(bare)).tobytes() == Image.open(io.BytesIO(whole)).tobytes()


def test_the_check_refuses_a_pdf_that_holds_anything_more(tmp_path):
    import pikepdf

    from dpxpres.companions.convert.comparison import pdf as comparison
    from dpxpres.companions.convert.converters.shown import document

    (clean := tmp_path / "clean.pdf").write_bytes(document.rebuilt(secretive_pdf(tmp_path / "a.pdf")))
    comparison.require_only_shown(clean, Differences())
    with pikepdf.open(clean) as pdf:
        assert [one.S for one in pdf.Root.StructTreeRoot.K] == ["/P", "/P"]
        pdf.pages[0].Unheard = "SecretKey"
        pdf.save(tmp_path / "key.pdf")
    (tmp_path / "revised.pdf").write_bytes(clean.read_bytes() + b"99 0 obj (SecretRevision) endobj\n%%EOF\n")
    for name in ("a.pdf", "key.pdf", "revised.pdf"):
        with pytest.raises(LossError, match="holds more than its pages show"):
            comparison.require_only_shown(tmp_path / name, Differences())


def test_a_line_that_is_partly_switched_off_is_refused_and_not_shifted(tmp_path, caplog):
    import pikepdf

    with pikepdf.open(secretive_pdf(tmp_path / "a.pdf")) as pdf:
        pdf.pages[0].contents_add(b"BT /F1 8 Tf /OC /Off BDC (Secret) Tj EMC (shown) Tj ET")
        pdf.save(tmp_path / "b.pdf")
    assert shipped_copy(tmp_path / "b.pdf", "access") == (None, None) and "Flatten its layers" in caplog.text


@pytest.mark.slow
@pytest.mark.needs("soffice")
def test_the_access_pdf_of_an_office_file_has_its_tags_and_no_properties(tmp_path):
    import pikepdf

    copy, account = shipped_copy(documents.letter(tmp_path / "a.odt"), "access")
    with pikepdf.open(copy) as pdf:
        assert set(pdf.docinfo) == {"/Producer"} and "/Metadata" not in pdf.Root and account.warnings == ()
        assert pdf.Root.StructTreeRoot.K and pdf.pages[0].Annots[0].A.URI == "https://example.org/annex"


@pytest.mark.needs("ffmpeg")
@pytest.mark.parametrize("name", ["a.m4a", "a.mov"])
def test_an_access_recording_has_no_chapter_title_or_timecode(tmp_path, name):
    (notes := tmp_path / "notes.txt").write_text(
        ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=10\ntitle=SecretChapter\n"
    )
    picture = "-f lavfi -i testsrc=d=1:s=64x48 -timecode 01:02:03:04" if name == "a.mov" else ""
    ffmpeg(f"-i '{notes}' -f lavfi -i sine=d=1 {picture} -map_chapters 0", source := tmp_path / name)
    assert b"SecretChapter" in source.read_bytes()
    copy, _ = shipped_copy(source, "access")
    assert b"Secret" not in copy.read_bytes() + tool("ffprobe", "-v", "error", "-show_chapters", copy)
    assert "tmcd" not in [one["codec_tag_string"] for one in streams(copy)]


@pytest.mark.needs("ffmpeg")
def test_subtitles_keep_their_words_and_times_and_lose_their_notes(tmp_path):
    (plain := tmp_path / "a.srt").write_text("1\n00:00:00,400 --> 00:00:00,800\nHello NOTE<i>there</i>\n")
    ffmpeg(f"-i '{plain}'", styled := tmp_path / "a.ass")
    styled.write_text(styled.read_text().replace("NOTE", "{SecretNote}"))
    tracks = "-map 0 -map 1 -c:s copy -metadata:s:s language=deu -output_ts_offset 5"
    ffmpeg(f"-f lavfi -i testsrc=d=1:s=64x48 -i '{styled}' {tracks}", source := tmp_path / "a.mkv")
    copy, account = shipped_copy(source, "access")
    assert (streams(copy)[1]["tags"]["language"], account.warnings) == ("deu", ())
    assert b"00:00.400 --> 00:00.800\nHello <i>there</i>" in ffmpeg(f"-i '{copy}' -f webvtt -")


@pytest.mark.needs("ffmpeg")
def test_a_track_of_data_for_scripts_does_not_become_subtitles(tmp_path):
    (data := tmp_path / "a.vtt").write_text("WEBVTT\n\n00:00.000 --> 00:00.500\nSecretData\n")
    ffmpeg(f"-f lavfi -i testsrc=d=1:s=64x48 -i '{data}' -disposition:s metadata", source := tmp_path / "a.webm")
    assert b"SecretData" in source.read_bytes() and b"Secret" not in shipped_copy(source, "access")[0].read_bytes()
