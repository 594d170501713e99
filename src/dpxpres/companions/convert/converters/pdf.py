"""`dpxpres:pdf SOURCE RESULT DPI`, which makes a reading copy of a PDF by shrinking its pictures and no more."""

import io
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import pikepdf
from PIL import Image

from dpxpres.companions.convert.reading import pdf as reading
from dpxpres.system.errors import DpxpresError

_POINTS_AN_INCH = 72


def convert(source: Path, result: Path, dpi: float) -> None:
    reading.require_whole(source)
    with pikepdf.open(source) as pdf:
        boxes = [pikepdf.Rectangle(page.mediabox) for page in pdf.pages]
        side = max(1, round(max(max(box.width, box.height) for box in boxes) * dpi / _POINTS_AN_INCH))
        for one in pdf.objects:
            if isinstance(one, pikepdf.Stream) and one.get("/Subtype") == "/Image":
                _shrink(one, side)
        pdf.save(result)


def _shrink(stored: Any, side: int) -> None:
    """Fit a grey or colour picture within `side` pixels. One with a palette, a key colour or one bit stays."""
    if max(stored.Width, stored.Height) <= side or "/Mask" in stored or "/Decode" in stored:
        return
    with suppress(pikepdf.PdfError, pikepdf.UnsupportedImageTypeError, NotImplementedError):
        picture: Image.Image = pikepdf.PdfImage(stored).as_pil_image()
        if picture.mode in ("L", "RGB") and stored.get("/BitsPerComponent") == 8:
            picture.thumbnail((side, side))
            picture.save(jpeg := io.BytesIO(), "JPEG")
            stored.write(jpeg.getvalue(), filter=pikepdf.Name.DCTDecode)
            stored.Width, stored.Height = picture.size
            stored.ColorSpace = pikepdf.Name.DeviceGray if picture.mode == "L" else pikepdf.Name.DeviceRGB


if __name__ == "__main__":
    try:
        convert(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
    except pikepdf.PasswordError:
        sys.exit("The source needs a password.")
    except (DpxpresError, pikepdf.PdfError, OSError) as error:
        sys.exit(str(error))
