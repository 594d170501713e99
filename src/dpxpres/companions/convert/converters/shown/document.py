"""Puts the new PDF together: its pages, links, bookmarks, page numbers and tags for screen readers."""

import io
import re
from pathlib import Path
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Name

from dpxpres.companions.convert.converters.shown import annotations, drawing
from dpxpres.companions.convert.converters.shown.drawing import words
from dpxpres.companions.convert.reading import pdf as reading
from dpxpres.companions.convert.reading.pdf import child, members
from dpxpres.system.storage import Storage

_PAGE = words("MediaBox CropBox Rotate UserUnit Group StructParents Tabs", "/")
_LINK = words("Subtype Rect QuadPoints Border BS C F StructParent", "/")
_TAGS = words(
    """Type S P K Pg Obj MCID ParentTree ParentTreeNextKey Nums Kids Limits Lang Alt ActualText
    A O Placement BBox ListNumbering RowSpan ColSpan Scope""",
    "/",
)
_PAGE_NUMBERS = words("Nums Kids Limits S P St", "/")
_PUBLIC_ADDRESS = re.compile(rb"(?i)(https?|ftp|mailto|tel):|www\.")  # Not the path of a file.


def rebuilt(file: Path, *, tagged: bool = True) -> bytes:
    """Rebuilding the result gives the same bytes again."""
    reading.require_whole(file)
    with reading.opened(file) as source, pikepdf.new() as copy:
        _Builder(source, copy).build(tagged=tagged)
        copy.save(plain := io.BytesIO(), static_id=True, min_version=max("1.7", source.pdf_version))
    # Objects are packed in the order of their numbers, which depends on their content alone once they are saved.
    with pikepdf.open(plain) as copy:
        del copy.trailer.ID
        mode = pikepdf.ObjectStreamMode.generate
        copy.save(packed := io.BytesIO(), deterministic_id=True, object_stream_mode=mode)
    return packed.getvalue()


def rebuild(result: Path) -> None:
    content = rebuilt(result)
    Storage().remove_file(result)
    with Storage().new_file(result, durable=False) as file:
        file.write(content)


class _Builder:
    def __init__(self, source: pikepdf.Pdf, copy: pikepdf.Pdf) -> None:
        self._source, self._copy, self._copier = source, copy, drawing.Copier(source, copy)
        self._made: dict[tuple[int, int], Any] = {
            page.obj.objgen: copy.add_blank_page().obj for page in source.pages
        }
        self._places = {
            key[1:].encode(errors="surrogateescape"): to for key, to in child(source.Root, "/Dests").items()
        }
        for node in reading.below(child(source.Root, "/Names"), "/Dests", "/Kids"):
            pairs = list(node.get("/Names", ()))
            self._places |= {bytes(name): to for name, to in zip(pairs[::2], pairs[1::2], strict=False)}

    def build(self, *, tagged: bool) -> None:
        theirs, ours = self._source.Root, self._copy.Root
        self._copy.docinfo.Producer = "dpxpres"  # Ghostscript drops the bookmarks of a PDF with no properties.
        annotations.draw_fields(self._source)
        for page in self._source.pages:
            self._fill(page.obj, self._made[page.obj.objgen])
        with self._copy.open_outline() as outline:
            outline.root.extend(self._bookmarks(child(theirs, "/Outlines"), set()))
        self._take(theirs, ours, words("Lang PageLayout", "/"))
        if labels := child(theirs, "/PageLabels"):
            ours.PageLabels = self._tree(labels, _PAGE_NUMBERS)
        if tagged and (tags := child(theirs, "/StructTreeRoot")):
            ours.StructTreeRoot, ours.MarkInfo = self._tree(tags, _TAGS), Dictionary(Marked=True)
            ours.StructTreeRoot.RoleMap = drawing.each(child(tags, "/RoleMap"), self._copier.copied)

    def _take(self, theirs: Any, ours: Any, keys: frozenset[str]) -> None:
        for key in keys:
            if (value := theirs.get(key)) is not None:
                ours[key] = self._copier.copied(value)

    def _fill(self, page: Any, made: Any) -> None:
        """Annotations other than links become part of the page, so that only their looks are left."""
        resources, used, links = child(page, "/Resources"), Dictionary(), []
        self._take(page, made, _PAGE)
        content, looks = self._copier.content(page, resources, used), list[tuple[Any, bytes]]()
        for note in annotations.visible(page, self._copier.layers):
            if note.get("/Subtype") != Name.Link:
                looks += filter(None, [annotations.look(self._source, note, self._copier.layers)])
            elif target := self._target(note):
                links.append(link := self._copy.make_indirect(Dictionary(target)))
                self._take(note, link, _LINK)
                self._made[note.objgen] = link
        if looks:
            forms, content = child(used, "/XObject"), b"q\n" + content + b"\nQ"
            for form, matrix in looks:
                name = drawing.unused_name(Dictionary(XObject=forms))
                forms[name] = self._copier.copied(form, child(child(self._source.Root, "/AcroForm"), "/DR"))
                content += b"\nq\n%b cm\n%b Do\nQ" % (matrix, name.unparse())
            used.XObject = forms
        made.Contents, made.Resources = self._copy.make_stream(content), used
        if links:
            made.Annots = Array(links)

    def _target(self, holder: Any) -> dict[str, Any]:
        """The entry that leads a link or a bookmark to its page or its public address, if it has one."""
        action = child(holder, "/A")
        if action.get("/S") == Name.URI and _PUBLIC_ADDRESS.match(address := bytes(action.get("/URI", b""))):
            return {"/A": Dictionary(S=Name.URI, URI=pikepdf.String(address))}
        place = action.get("/D") if action.get("/S") == Name.GoTo else holder.get("/Dest")
        if isinstance(place, Name | pikepdf.String):
            place = self._places.get(bytes(place)[isinstance(place, Name) :])
        if isinstance(place, Dictionary):
            place = place.get("/D")
        page, *view = place if isinstance(place, Array) and len(place) else [None]
        if isinstance(page, int) and 0 <= page < len(self._source.pages):
            page = self._source.pages[page].obj
        if isinstance(page, Dictionary) and page.get("/Type") == Name.Page and page.objgen in self._made:
            return {"/Dest": Array([self._made[page.objgen], *map(self._copier.copied, view)])}
        return {}

    def _bookmarks(self, parent: Any, seen: set[tuple[int, int]]) -> list[pikepdf.OutlineItem]:
        found, one = [], child(parent, "/First")
        while one and one.objgen not in seen:
            seen.add(one.objgen)
            target = self._target(one)
            item = pikepdf.OutlineItem(str(one.get("/Title", "")), target.get("/Dest"), action=target.get("/A"))
            item.children += self._bookmarks(one, seen)
            item.is_closed = int(one.get("/Count", 0)) < 0
            found.append(item)
            one = child(one, "/Next")
        return found

    def _tree(self, one: Any, keys: frozenset[str]) -> Any:
        """A copy with only these entries. It refers to no page or annotation but those that the new PDF has."""
        if isinstance(one, Array):
            return Array([self._tree(item, keys) for item in one])
        if not members(one):
            return self._copier.copied(one)
        if one.is_indirect and one.objgen in self._made:
            return self._made[one.objgen]
        if isinstance(one, pikepdf.Stream) or "/Subtype" in one or one.get("/Type") == Name.Page:
            return None
        made = Dictionary()
        if one.is_indirect:
            made = self._made[one.objgen] = self._copy.make_indirect(made)
        for key in keys.intersection(one.keys()):
            if (value := self._tree(one[key], keys)) is not None:
                made[key] = value
        return made
