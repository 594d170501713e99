"""One PDF against another: each page's size, text and look, and the parts that lie beside the pages."""

import unicodedata
from collections import Counter
from pathlib import Path

from dpxpres.companions.convert.comparison import resemblance
from dpxpres.companions.convert.comparison.findings import Aspect, Differences
from dpxpres.companions.convert.converters.shown import document
from dpxpres.companions.convert.reading import pdf
from dpxpres.system.errors import some_of

_SMALL_PICTURE = 10_000  # Pixels. A converter may turn a smaller picture into a pattern or a glyph.
_ACCESS_TEXT_SHARE = 0.02  # Of a page's letters. A rewritten font may give a few ligatures or signs no meaning.


def for_preservation(source: Path, copy: Path, findings: Differences) -> None:
    _compare(source, copy, findings, access=False)


def for_access(source: Path, copy: Path, findings: Differences) -> None:
    """The pages must be right. Lost links, bookmarks and tags are only named. The rest is not for the public."""
    _compare(source, copy, findings, access=True)


def require_only_shown(copy: Path, findings: Differences) -> None:
    """If building a PDF from what the copy shows gives the copy's very bytes, it has room for nothing else."""
    same = document.rebuilt(copy) == copy.read_bytes()
    findings.require(Aspect.METADATA, same, "The copy holds more than its pages show.")


def _compare(source: Path, copy: Path, findings: Differences, *, access: bool) -> None:
    theirs, ours = pdf.parts(source), pdf.parts(copy)
    # PDFium gives the text of layers that are switched off too. Their look is still taken from the source itself.
    shown = document.rebuilt(source, tagged=False) if access and pdf.has_layers(source) else None
    with pdf.pages(source) as wanted, pdf.pages(source, shown) as worded, pdf.pages(copy) as found:
        loss = f"The source has {len(wanted):,} pages, and the copy {len(found):,}."
        findings.require(Aspect.PAGES, len(wanted) == len(found), loss)
        for at in range(min(len(wanted), len(found))):
            size, other_size = wanted.size(at), found.size(at)
            kept = (
                resemblance.same_shape(size[0] / size[1], *other_size)
                if access
                else all(abs(a - b) <= 1 for a, b in zip(size, other_size, strict=True))
            )
            findings.require(Aspect.SHAPE, kept, f"Page {at + 1} of the copy has another size.")
            drawn, copied = (one.drawings[at] if at < len(one.drawings) else None for one in (theirs, ours))
            if drawn and copied and copied.has_the_text_of(drawn):
                continue
            if (text := worded.text_of(at)) != (other_text := found.text_of(at)):
                missing = (_letters(text) - _letters(other_text)).total()
                loss = f"Page {at + 1} of the copy lacks {missing:,} of the letters of its text."
                findings.require(
                    Aspect.TEXT, missing <= _letters(text).total() * _ACCESS_TEXT_SHARE * access, loss
                )
            if not (drawn and copied and drawn.digest == copied.digest):
                _compare_look(wanted, found, at, findings, access=access)
    findings.compared |= {Aspect.PICTURE, Aspect.TEXT}
    private = (
        (Aspect.METADATA, "", theirs.properties, ours.properties),
        (Aspect.METADATA, "properties: ", theirs.own_properties, ours.own_properties),
        (Aspect.METADATA, "XMP metadata: ", theirs.xmp, ours.xmp),
        (Aspect.COMMENTS, "comments: ", theirs.comments, ours.comments),
        (Aspect.FIELDS, "form fields: ", theirs.fields, ours.fields),
        (Aspect.ATTACHMENTS, "attachments: ", theirs.attachments, ours.attachments),
    )
    for aspect, what, had, has in (
        *(() if access else private),
        (Aspect.LINKS, "links: ", theirs.links, ours.links),
        (Aspect.STRUCTURE, "bookmarks: ", theirs.bookmarks, ours.bookmarks),
        (Aspect.STRUCTURE, "the tags for screen readers: ", theirs.structure, ours.structure),
    ):
        lost = [one[:120] for one in had - has]
        findings.expect(aspect, not lost, f"The copy lacks {what}{some_of(lost, 5)}.", forced=access)
    # A signature vouches for the source's bytes, so it is void in any copy that still shows it.
    gone = theirs.features - (ours.features - {"its digital signature"})
    if gone and not access:
        reason = "PDF/A cannot keep" if ours.pdfa else "The copy does not keep"
        findings.warn(f"{reason} these of the source: {', '.join(sorted(gone))}.")


def _compare_look(theirs: pdf.Pages, ours: pdf.Pages, at: int, findings: Differences, *, access: bool) -> None:
    kept = resemblance.alike(*(resemblance.sketch(pages.drawn(at)) for pages in (theirs, ours)))
    findings.require(Aspect.PICTURE, kept, f"Page {at + 1} of the copy does not resemble the source's.")
    if not access and (wanted := max(theirs.picture_sizes(at), default=0)) > _SMALL_PICTURE:
        found = max(ours.picture_sizes(at), default=0)
        loss = (
            f"Page {at + 1} has a picture of {wanted:,} pixels in the source, and at most {found:,} in the copy."
        )
        findings.require(Aspect.PICTURE, found >= wanted, loss)


def _letters(text: str) -> Counter[str]:
    """The letters and digits. Spaces, hyphens and the order of words depend on how a viewer reads the layout."""
    return Counter(filter(str.isalnum, unicodedata.normalize("NFKD", text)))
