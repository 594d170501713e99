"""Copies drawing commands, and the fonts, pictures and colours that they use, into another PDF."""

from collections.abc import Callable, Iterator
from typing import Any

import pikepdf
from pikepdf import Array, ContentStreamInstruction, Dictionary, Name, Operator, Stream

from dpxpres.companions.convert.converters.shown import pictures
from dpxpres.companions.convert.converters.shown.layers import Layers
from dpxpres.companions.convert.reading.pdf import child
from dpxpres.system import signals
from dpxpres.system.errors import UnsupportedError


def words(text: str, prefix: str = "") -> frozenset[str]:
    return frozenset(prefix + word for word in text.split())


# The entries that decide how something is drawn. A line each for streams, pictures, forms, patterns and shadings,
# functions, colour spaces, graphics states, fonts, their encodings and their descriptors.
_DRAWN = words(
    """Type Subtype Filter DecodeParms Predictor Colors Columns EarlyChange K EndOfLine EncodedByteAlign Rows
      EndOfBlock BlackIs1 DamagedRowsBeforeError JBIG2Globals ColorTransform
    Width Height ColorSpace BitsPerComponent Intent ImageMask Mask Decode Interpolate SMask SMaskInData Matte
    FormType BBox Matrix Group S CS I
    PatternType PaintType TilingType XStep YStep Shading ExtGState ShadingType Background AntiAlias Coords Extend
      Function BitsPerCoordinate BitsPerFlag VerticesPerRow
    FunctionType Domain Range Size BitsPerSample Order Encode C0 C1 N Functions Bounds
    WhitePoint BlackPoint Gamma Alternate Colorants Process Components
    LW LC LJ ML D RI OP op OPM Font BG BG2 UCR UCR2 TR TR2 FL SM SA BM CA ca AIS TK G BC UseBlackPtComp
    BaseFont FirstChar LastChar Widths FontDescriptor DescendantFonts DW W DW2 W2 CIDToGIDMap FontBBox FontMatrix
    Encoding BaseEncoding Differences ToUnicode CIDSystemInfo Registry Ordering Supplement CMapName WMode UseCMap
    FontName FontFamily FontStretch FontWeight Flags ItalicAngle Ascent Descent Leading CapHeight XHeight StemV
      StemH AvgWidth MaxWidth MissingWidth FontFile FontFile2 FontFile3 Length1 Length2 Length3""",
    "/",
)
_MARKED = words("MCID Lang ActualText", "/")  # What ties text to its tag, and says which letters its shapes are.
_BARE = {"/DCTDecode": pictures.bare_jpeg, "/DCT": pictures.bare_jpeg, "/JPXDecode": pictures.bare_jpeg_2000}

_PATH, _CLIP = words("m l c v y h re"), words("W W*")
_PAINT, _TEXT, _PLACE = words("S s f F f* B B* b b* n"), words("Tj TJ ' \""), words("BT Td TD Tm T* ' \"")
_STATE = words("q Q cm w J j M d ri i gs BT ET Tc Tw Tz TL Tf Tr Ts Td TD Tm T* d0 d1 CS cs SC SCN sc scn")
_STATE |= words("G g RG rg K k")
_INLINE = "INLINE IMAGE"
_OPERATORS = _PATH | _CLIP | _PAINT | _TEXT | _STATE | {"Do", "sh", _INLINE}
_RESOURCES = {"Tf": "/Font", "Do": "/XObject", "gs": "/ExtGState", "sh": "/Shading"}
_RESOURCES |= {"CS": "/ColorSpace", "cs": "/ColorSpace", "SCN": "/Pattern", "scn": "/Pattern"}
_DEFAULT_COLOURS = (Name.DefaultGray, Name.DefaultRGB, Name.DefaultCMYK)


def _command(operator: str, *operands: Any) -> Any:
    return ContentStreamInstruction(list(operands), Operator(operator))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Array) else [] if value is None else [value]


class Copier:
    def __init__(self, source: pikepdf.Pdf, copy: pikepdf.Pdf) -> None:
        self._source, self._copy, self.layers = source, copy, Layers(source)
        self._made: dict[tuple[int, int], Any] = {}

    def content(self, holder: Any, resources: Any, used: Any) -> bytes:
        """The commands of a page or a stream that show something. What they call on is copied into `used`."""
        signals.check()
        kept, wanted = [], [("/ColorSpace", name) for name in _DEFAULT_COLOURS]
        for command in self._shown(holder, resources):
            if (operator := str(command.operator)) == _INLINE:
                picture = command.iimage
                if _BARE.keys() & map(str, _listed(picture.obj.get("/Filter"))):
                    command = _command("Do", self._taken_out(picture, resources, used))
                spaces = _listed(picture.obj.get("/ColorSpace"))
                wanted += [("/ColorSpace", name) for name in spaces if isinstance(name, Name)]
            elif operator in _RESOURCES:
                wanted += [(_RESOURCES[operator], name) for name in command.operands if isinstance(name, Name)]
            kept.append(command)
        for kind, name in wanted:
            if name not in child(used, kind) and name in child(resources, kind):
                _add(used, kind, name, self.copied(resources[kind][name], resources))
        return pikepdf.unparse_content_stream(kept)

    def _shown(self, holder: Any, resources: Any) -> list[Any]:
        """A layer that is off draws nothing, but its changes of state hold for what follows it."""
        kept: list[Any] = []
        path: list[Any] = []
        saves: list[int] = []  # Where each open `q` is in `kept`.
        drawn, adrift = 0, False  # How much of `kept` must stay, and whether hidden text has moved the pen.
        for command, operator, shown in self._commands(holder, resources):
            if operator == "Q" and not saves:
                continue
            adrift = (adrift and operator not in _PLACE) or (operator in _TEXT and not shown)
            if adrift and shown and operator in _TEXT:
                raise UnsupportedError(
                    "A line of the PDF's text is partly in a layer that is switched off.",
                    "Flatten its layers in a PDF editor, and convert that copy.",
                )
            if shown:
                kept.append(command)
                drawn = len(kept)
            elif operator in _PATH or operator in _CLIP:
                path.append(command)
            elif operator in _PAINT:
                kept += [*path, _command("n")] if any(str(one.operator) in _CLIP for one in path) else []
                path = []
            elif operator in ("'", '"'):
                spacing = zip(("Tw", "Tc"), list(command.operands)[:-1], strict=False)
                kept += [*(_command(*pair) for pair in spacing), _command("T*")]
            elif operator in _STATE:
                kept.append(command)
            if operator == "q":
                saves.append(len(kept) - 1)
            elif operator == "Q" and (start := saves.pop()) >= drawn:
                del kept[start:]
        return kept + [_command("Q")] * len(saves)

    def _commands(self, holder: Any, resources: Any) -> Iterator[tuple[Any, str, bool]]:
        """Each command that is known, its operator, and whether it is in a layer that is on."""
        shown = [True]
        for command in pikepdf.parse_content_stream(holder):
            if (operator := command.operator.unparse().decode("latin-1")) in ("BMC", "BDC"):
                tag, properties = [*command.operands, None, None][:2]
                if isinstance(properties, Name):
                    properties = child(resources, "/Properties").get(properties)
                shown.append(shown[-1] and (tag != Name.OC or self.layers.show(properties)))
                entries = properties.items() if isinstance(properties, Dictionary) else ()
                known = {key: self.copied(value) for key, value in entries if key in _MARKED}
                tag = Name.Span if tag == Name.OC or not isinstance(tag, Name) else tag
                yield _command("BDC", tag, Dictionary(known)) if known else _command("BMC", tag), "BMC", shown[-1]
            elif operator == "EMC" and len(shown) > 1:
                yield command, operator, shown.pop()
            elif operator == "Do":
                drawn = child(resources, "/XObject").get(command.operands[0]) if len(command.operands) else None
                if isinstance(drawn, Stream) and drawn.get("/Subtype") in (Name.Image, Name.Form):
                    yield command, operator, shown[-1] and self.layers.show(drawn.get("/OC"))
            elif operator in _OPERATORS:
                yield command, operator, shown[-1]

    def _taken_out(self, inline: Any, resources: Any, used: Any) -> Name:
        """Makes a picture that lies among the commands an object like any other, and returns its name."""
        data = inline.unparse().partition(b"\nID\n")[2].removesuffix(b"EI").lstrip()
        stored = self._source.make_stream(data, inline.obj)
        stored.Subtype = Name.Image
        if isinstance(space := stored.get("/ColorSpace"), Name):
            stored.ColorSpace = child(resources, "/ColorSpace").get(space, space)
        name = unused_name(resources, used)
        _add(used, "/XObject", name, self.copied(stored))
        return name

    def copied(self, one: Any, resources: Any = None) -> Any:
        """The object with only its entries that are drawn. `resources` serves a form or font that has none."""
        if isinstance(one, Array):
            return Array([self.copied(item, resources) for item in one])
        if not isinstance(one, Dictionary | Stream):
            return pikepdf.String(bytes(one)) if isinstance(one, pikepdf.String) else _direct(one)
        if one.is_indirect and one.objgen in self._made:
            return self._made[one.objgen]
        made: Any = self._copy.make_stream(b"") if isinstance(one, Stream) else Dictionary()
        draws = isinstance(one, Stream) and (one.get("/Subtype") == Name.Form or "/PatternType" in one)
        if one.is_indirect:
            made = self._copy.make_indirect(made) if isinstance(one, Dictionary) else made
            if "/Resources" in one or not draws:  # Otherwise each page may give its names another meaning.
                self._made[one.objgen] = made
        resources = child(one, "/Resources") if "/Resources" in one or resources is None else resources
        for key in _DRAWN.intersection(one.keys()):
            if key == "/Colorants":
                made[key] = each(child(one, key), self.copied)
            elif (value := self.copied(one[key], resources)) is not None:
                made[key] = value
        used = Dictionary()
        if draws:
            made.write(self.content(one, resources, used))
            made.Resources = used
        elif isinstance(one, Stream):
            self._write(one, made)
        elif "/CharProcs" in one:
            glyphs = child(one, "/CharProcs")
            made.CharProcs = each(
                glyphs, lambda glyph: self._copy.make_stream(self.content(glyph, resources, used))
            )
            made.Resources = used
        return made

    def _write(self, stream: Any, made: Any) -> None:
        data, filters, settings = stream.read_raw_bytes(), made.get("/Filter"), made.get("/DecodeParms")
        *outer, last = _listed(filters) or [None]
        if bare := _BARE.get(str(last)):
            every = [*_listed(settings), *[None] * (len(outer) + 1)]
            if outer:
                wrapped = self._copy.make_stream(data, Filter=Array(outer), DecodeParms=Array(every[: len(outer)]))
                data = wrapped.read_bytes(pikepdf.StreamDecodeLevel.specialized)
            data, filters, settings = bare(data), last, every[len(outer)]
        made.write(data, filter=filters, decode_parms=settings, type_check=False)


def each(named: Any, convert: Callable[[Any], Any]) -> Any:
    """A dictionary whose keys are the author's own names, in any encoding, with each value converted."""
    made: Any = Dictionary()
    for key, value in named.items():
        escaped = b"".join(b"#%02x" % byte for byte in key[1:].encode(errors="surrogateescape"))
        if value is not None:
            made[pikepdf.Object.parse(b"/" + escaped)] = convert(value)
    return made


def unused_name(*resources: Any) -> Name:
    """A name that no picture or form has in any of these."""
    number = sum(len(child(one, "/XObject")) for one in resources)
    while any(f"/Shown{number}" in child(one, "/XObject") for one in resources):
        number += 1
    return Name(f"/Shown{number}")


def _add(resources: Any, kind: str, name: Name, value: Any) -> None:
    if kind not in resources:
        resources[kind] = Dictionary()
    resources[kind][name] = value


def _direct(value: Any) -> Any:
    """An object belongs to the PDF that it was read from, even if it is only a name."""
    return pikepdf.Object.parse(value.unparse(True)) if isinstance(value, pikepdf.Object) else value
