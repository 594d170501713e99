"""Reads a PDF: its objects with pikepdf, and its text and the look of its pages with PDFium."""

import ctypes
import hashlib
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pikepdf
import pypdfium2
from lxml import etree
from PIL import Image

from dpxpres.system import signals
from dpxpres.system.errors import FormatError

SOURCE_PACKET = "{urn:dpxpres:xmp:1/}SourcePacket"  # An XMP property whose text is the source's own XMP.

_END_BYTES = 1 << 16
_PDFIUM = threading.RLock()  # The library allows one thread at a time.
_DRAWN_PIXELS = 240
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_PROPERTIES = {
    "title": ("/Title", "dc:title"),
    "author": ("/Author", "dc:creator"),
    "subject": ("/Subject", "dc:description"),
    "keywords": ("/Keywords", "pdf:Keywords"),
}
_STANDARD_INFO = (*(key for key, _ in _PROPERTIES.values()), "/Creator", "/Producer", "/CreationDate", "/ModDate")
# Fonts, whose text is compared by itself, and keys that do not change how a page looks.
_NOT_DRAWN = frozenset(("/Font", "/ProcSet", "/Length", "/Metadata", "/PieceInfo", "/Properties", "/Interpolate"))
_FONT_SHAPES = frozenset(("/FontDescriptor", "/Widths", "/FirstChar", "/LastChar"))
# XMP that a converter rightly writes afresh.
_OWN_XMP = ("aiim.org/pdfa", "ns.adobe.com/pdf/1.3", "/xap/1.0/mm/", "/sType/", "Date", "CreatorTool", "}format")


@dataclass(frozen=True)
class Drawing:
    digest: bytes  # Of a page's drawing commands and all that they draw, but for fonts.
    encodings: list[bytes]  # For each font, a digest of its name and what its codes stand for.
    programs: list[bytes]  # And one of its descriptor, which holds any outlines. A standard font may have none.

    def has_the_text_of(self, source: "Drawing") -> bool:
        """True if the same commands use the same fonts. If not, only the pages' text can tell."""
        same = (self.digest, self.encodings) == (source.digest, source.encodings)
        return same and all(a in (b"", b) for a, b in zip(source.programs, self.programs, strict=True))


@dataclass(frozen=True)
class Parts:
    """Everything but the pages' text and look. Each Counter holds descriptions for a person to read."""

    drawings: list[Drawing]  # One for each page.
    properties: Counter[str]
    own_properties: Counter[str]  # Those that the PDF standard does not define.
    xmp: Counter[str]
    links: Counter[str]
    comments: Counter[str]
    fields: Counter[str]
    attachments: Counter[str]
    bookmarks: Counter[str]
    structure: Counter[str]
    features: set[str]  # Those that PDF/A does not allow, or that no rewriting keeps.
    pdfa: bool


def require_whole(file: Path) -> None:
    """pikepdf would repair a file that is cut short, and lose its end."""
    with open(file, "rb") as end:
        end.seek(max(0, file.stat().st_size - _END_BYTES))
        if b"%%EOF" not in end.read():
            raise FormatError(f"{file.name} is cut short.")


@contextmanager
def opened(file: Path) -> Iterator[pikepdf.Pdf]:
    try:
        with pikepdf.open(file) as pdf:
            yield pdf
    except pikepdf.PasswordError:
        raise FormatError(f"{file.name} needs a password.", "Ask for a copy that has none.") from None
    except (pikepdf.PdfError, ValueError, TypeError) as error:
        raise FormatError(f"{file.name} cannot be read: {str(error).replace(f'{file}: ', '')}.") from None


def parts(file: Path) -> Parts:
    with opened(file) as pdf:
        links, comments, attachments = _annotations(pdf)
        for name, attached in pdf.attachments.items():
            attachments[_attachment(name, attached.obj)] += 1
        packet = pdf.Root.get("/Metadata")
        xmp = packet.read_bytes() if isinstance(packet, pikepdf.Stream) else b""
        form, outlines, tree = (child(pdf.Root, key) for key in ("/AcroForm", "/Outlines", "/StructTreeRoot"))
        return Parts(
            list(_drawings(pdf)),
            _properties(pdf),
            _own_properties(pdf),
            _xmp_values(xmp),
            links,
            comments,
            Counter(_field(one) for one in below(form, "/Fields", "/Kids") if "/T" in one),
            attachments,
            Counter(f"`{one.Title}`" for one in below(outlines, "/First", "/Next") if "/Title" in one),
            Counter(f"{one.S} {one.get('/Alt', '')}"[1:].strip() for one in below(tree, "/K") if "/S" in one),
            _features(pdf),
            b"aiim.org/pdfa/ns/id" in xmp,
        )


def has_layers(file: Path) -> bool:
    with opened(file) as pdf:
        return "/OCProperties" in pdf.Root


def child(holder: Any, key: str) -> Any:
    """The dictionary under `key`, or an empty one."""
    found = holder.get(key)
    return found if isinstance(found, pikepdf.Dictionary) else pikepdf.Dictionary()


def members(value: Any) -> list[Any]:
    """The dictionaries and streams in a value that may be one of them, an array or nothing."""
    items = list(value) if isinstance(value, pikepdf.Array) else [value]
    return [item for item in items if isinstance(item, pikepdf.Dictionary | pikepdf.Stream)]


def below(top: Any, *keys: str) -> Iterator[Any]:
    """Each dictionary that the keys lead to from `top`, once, even in a tree that loops."""
    waiting, seen = [top], set()
    while waiting:
        holder = waiting.pop()
        for one in (member for key in keys for member in members(holder.get(key))):
            if not one.is_indirect or one.objgen not in seen:
                seen.add(one.objgen)
                waiting.append(one)
                yield one


def _drawings(pdf: Any) -> Iterator[Drawing]:
    known: dict[object, tuple[bytes, bytes]] = {}  # Pages share their fonts.
    for page in (one.obj for one in pdf.pages):
        notes = [note for note in members(page.get("/Annots")) if note.get("/Subtype") not in ("/Link", "/Popup")]
        looks = (note.get(key) for note in notes for key in ("/Rect", "/F", "/AS", "/AP"))
        commands = b"".join(content.read_bytes() for content in members(page.get("/Contents")))
        digest, fonts = _digest([child(page, "/Resources"), *looks], commands)
        found = []
        for name, font in fonts:
            if not (font.is_indirect and font.objgen in known):
                meaning = [
                    part for key in sorted(set(font.keys()) - _FONT_SHAPES) for part in (ascii(key), font[key])
                ]
                described = font.get("/FontDescriptor")
                known[font.objgen] = _digest(meaning)[0], b"" if described is None else _digest([described])[0]
            found.append((ascii(name).encode() + known[font.objgen][0], known[font.objgen][1]))
        yield Drawing(digest, [encoding for encoding, _ in found], [program for _, program in found])


def _digest(waiting: list[Any], start: bytes = b"") -> tuple[bytes, list[tuple[str, Any]]]:
    """A digest of these objects and all that they hold, apart from the fonts, which are given with their names."""
    digest, fonts, seen = hashlib.sha256(start), list[tuple[str, Any]](), set()
    while waiting:
        one = waiting.pop()
        if not isinstance(one, pikepdf.Array | pikepdf.Dictionary | pikepdf.Stream):
            digest.update((one.unparse(True) if isinstance(one, pikepdf.Object) else str(one).encode()) + b" ")
        elif not one.is_indirect or one.objgen not in seen:
            seen.add(one.objgen)
            if isinstance(one, pikepdf.Stream):
                digest.update(one.read_raw_bytes())
            if isinstance(one, pikepdf.Array):
                waiting.extend(one)
            else:
                named = child(one, "/Font")
                fonts += ((name, child(named, name)) for name in sorted(named.keys()))
                # A graphics state holds a font directly, with no name.
                fonts += (("", font) for font in members(one.get("/Font")) if "/Subtype" in font)
                waiting += (
                    part for key in sorted(set(one.keys()) - _NOT_DRAWN) for part in (ascii(key), one[key])
                )
    return digest.digest(), fonts


def _annotations(pdf: Any) -> tuple[Counter[str], Counter[str], Counter[str]]:
    links: Counter[str] = Counter()
    comments: Counter[str] = Counter()
    attachments: Counter[str] = Counter()
    for number, page in enumerate(pdf.pages, 1):
        for note in members(page.obj.get("/Annots")):
            kind, action = str(note.get("/Subtype", "/"))[1:], child(note, "/A")
            if kind == "Link" and "/URI" in action:
                links[f"{action.URI} on page {number}"] += 1
            elif kind == "Link" and ("/Dest" in note or "/D" in action):
                links[f"a link within the document, on page {number}"] += 1
            elif kind == "FileAttachment":
                attachments[_attachment(str(child(note, "/FS").get("/F", "")), child(note, "/FS"))] += 1
            elif kind not in ("Link", "Popup", "Widget"):
                comments[f"`{str(note.get('/Contents', '')).strip() or kind}` on page {number}"] += 1
    return links, comments, attachments


def _attachment(name: str, specification: Any) -> str:
    content = b"".join(one.read_bytes() for one in members(child(specification, "/EF").get("/F")))
    return f"{name} (SHA-256 {hashlib.sha256(content).hexdigest()[:16]})"


def _field(field: Any) -> str:
    value = field.get("/V", "")
    values = list(value) if isinstance(value, pikepdf.Array) else [value]
    shown = ", ".join("a signature" if isinstance(one, pikepdf.Dictionary) else str(one) for one in values)
    return f"`{field.T}`" + (f" = `{shown}`" if shown and field.get("/FT") != "/Sig" else "")


def _properties(pdf: Any) -> Counter[str]:
    info, xmp = child(pdf.trailer, "/Info"), pdf.open_metadata()
    found: Counter[str] = Counter()
    for name, (key, xmp_key) in _PROPERTIES.items():
        value = str(info.get(key, "")).strip("\0 \t\r\n") or xmp.get(xmp_key) or ""
        if text := (value if isinstance(value, str) else "; ".join(filter(None, value))).strip():
            found[f"the {name} `{text}`"] = 1
    return found


def _own_properties(pdf: Any) -> Counter[str]:
    own = ((key, value) for key, value in child(pdf.trailer, "/Info").items() if key not in _STANDARD_INFO)
    texts = ((key, str(value).strip("\0 \t\r\n")) for key, value in own if isinstance(value, pikepdf.String))
    return Counter(f"{key[1:]} `{text}`" for key, text in texts if text)


def _xmp_values(packet: bytes) -> Counter[str]:
    parser = etree.XMLParser(resolve_entities=False, no_network=True, recover=True, huge_tree=True)
    try:
        root = etree.fromstring(packet, parser)
    except etree.XMLSyntaxError:
        return Counter()
    values: set[str] = set()
    for description in root.iter(f"{_RDF}Description") if root is not None else ():
        pairs = [(str(name), [str(value)]) for name, value in description.attrib.items() if _RDF not in name]
        pairs += [(str(one.tag), list(map(str, one.itertext()))) for one in description.iterchildren("{*}*")]
        for name, texts in pairs:
            if name == SOURCE_PACKET:
                values.update(_xmp_values("".join(texts).encode()))
            elif not any(own in name for own in _OWN_XMP):
                values |= {f"{name.rpartition('}')[2]} `{text.strip()}`" for text in texts if text.strip()}
    return Counter(values)


def _features(pdf: Any) -> set[str]:
    form = child(pdf.Root, "/AcroForm")
    fields = list(below(form, "/Fields", "/Kids"))
    notes = [note for page in pdf.pages for note in members(page.obj.get("/Annots"))]
    holders = [pdf.Root, *(page.obj for page in pdf.pages), *fields, *notes]
    actions = {str(child(holder, key).get("/S")) for holder in holders for key in ("/A", "/OpenAction")}
    named = {str(one.A.get("/N")) for one in notes if child(one, "/A").get("/S") == "/Named"}
    scripted = "/JavaScript" in child(pdf.Root, "/Names") or any("/AA" in holder for holder in holders)
    present = {
        "its encryption": pdf.is_encrypted,
        "its scripts": scripted or "/JavaScript" in actions,
        "its links that start programs": "/Launch" in actions,
        "its links that work the viewer's menus": any(not name.endswith("Page") for name in named),
        "its XFA form": "/XFA" in form,
        "its digital signature": any(one.get("/FT") == "/Sig" and "/V" in one for one in fields),
    }
    return {feature for feature, found in present.items() if found}


class Pages:
    """The pages as a viewer shows them, with their annotations."""

    def __init__(self, document: Any) -> None:
        self._document = document

    def __len__(self) -> int:
        with _PDFIUM:
            return len(self._document)

    def size(self, number: int) -> tuple[float, float]:
        with _PDFIUM:
            width, height = self._document.get_page_size(number)
            return width, height

    def text_of(self, number: int) -> str:
        signals.check()
        with _PDFIUM, closing(self._document[number]) as page, closing(page.get_textpage()) as text:
            return str(text.get_text_range())

    def text(self) -> str:
        return " ".join(map(self.text_of, range(len(self))))

    def picture_sizes(self, number: int) -> list[int]:
        """The number of pixels in each picture that the page draws."""
        raw, sizes = pypdfium2.raw, []
        with _PDFIUM, closing(self._document[number]) as page:
            for picture in page.get_objects([raw.FPDF_PAGEOBJ_IMAGE]):
                width, height = ctypes.c_uint(), ctypes.c_uint()
                raw.FPDFImageObj_GetImagePixelSize(picture, width, height)
                sizes.append(width.value * height.value)
        return sizes

    def drawn(self, number: int) -> Image.Image:
        with _PDFIUM, closing(self._document[number]) as page:
            scale = _DRAWN_PIXELS / max(page.get_size())
            with closing(page.render(scale=scale, draw_annots=True, may_draw_forms=False)) as bitmap:
                picture: Image.Image = bitmap.to_pil().convert("RGB")
                return picture


@contextmanager
def pages(file: Path, content: bytes | None = None) -> Iterator[Pages]:
    """`content`, if given, is read in the file's place."""
    try:
        with _PDFIUM:
            document = pypdfium2.PdfDocument(content or file)
        try:
            yield Pages(document)
        finally:
            with _PDFIUM:
                document.close()
    except pypdfium2.PdfiumError as error:
        raise FormatError(f"{file.name} cannot be shown: {str(error).rstrip('.')}.") from None
