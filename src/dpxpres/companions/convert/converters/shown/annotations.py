"""Finds the annotations that a viewer shows, and the look of each."""

from typing import Any

import pikepdf
from pikepdf import Dictionary, Matrix, Name, Rectangle, Stream

from dpxpres.companions.convert.converters.pdfa import appearances
from dpxpres.companions.convert.converters.shown.layers import Layers
from dpxpres.companions.convert.reading.pdf import child, members

_UNSEEN = 1 | 2 | 32  # The flags Invisible, Hidden and NoView.
_PASSWORD = 1 << 13


def draw_fields(pdf: pikepdf.Pdf) -> None:
    """Store the looks that a viewer would make from the form's values."""
    form = child(pdf.Root, "/AcroForm")
    notes = (note for page in pdf.pages for note in members(page.obj.get("/Annots")))
    lacking = False
    for field in (note for note in notes if note.get("/Subtype") == Name.Widget):
        parent = child(field, "/Parent")
        if int(field.get("/Ff", parent.get("/Ff", 0))) & _PASSWORD:
            field.F = _UNSEEN  # Its value would be drawn in plain letters.
        lacking |= "/AP" not in field and ("/V" in field or "/V" in parent)
    if "/Fields" in form and (lacking or form.get("/NeedAppearances")):
        form.NeedAppearances = True
        pdf.generate_appearance_streams()


def visible(page: Any, layers: Layers) -> list[Any]:
    notes = (note for note in members(page.get("/Annots")) if layers.show(note.get("/OC")))
    seen = (note for note in notes if not int(note.get("/F", 0)) & _UNSEEN and note.get("/Subtype") != Name.Popup)
    return [note for note in seen if _on_page(_box(note.get("/Rect")), _box(pikepdf.Page(page).cropbox))]


def _box(corners: Any) -> Rectangle:
    """One that is absent or unreadable is empty."""
    try:
        return Rectangle(corners)
    except TypeError:
        return Rectangle(0, 0, 0, 0)


def _on_page(box: Rectangle, page: Rectangle) -> bool:
    return box.llx < page.urx and page.llx < box.urx and box.lly < page.ury and page.lly < box.ury


def look(pdf: pikepdf.Pdf, note: Any, layers: Layers) -> tuple[Any, bytes] | None:
    """The form that shows the annotation as it is now, and the matrix that puts that in its place."""
    form = child(note, "/AP").get("/N")
    if isinstance(form, Dictionary):
        form = form.get(note.get("/AS", Name.Off))
    elif form is None:
        form = appearances.stored(pdf, note, hidden=False)
    if not (isinstance(form, Stream) and layers.show(form.get("/OC"))):
        return None
    form.Subtype = Name.Form
    turned: Any = Matrix(*map(float, form.get("/Matrix", (1, 0, 0, 1, 0, 0))))
    box, place = turned.transform(_box(form.get("/BBox"))), _box(note.Rect)
    if not (box.width and box.height and place.width and place.height):
        return None
    across, down = place.width / box.width, place.height / box.height
    left, bottom = place.llx - box.llx * across, place.lly - box.lly * down
    return form, f"{across:f} 0 0 {down:f} {left:f} {bottom:f}".encode()
