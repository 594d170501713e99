"""Packages of real images and frames, as suppliers make them."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path

import av
import numpy as np

from dpxpres import shipped, synthetic
from dpxpres.packages import profile_file, receipt
from dpxpres.packages.delivery import Delivery
from dpxpres.packages.folder import open_package
from dpxpres.storage import Storage
from support.command import dpxpres

TIFF = "0015_000012_KTK_sharpie_MB365UV-MB625Rd.tif"
JPEG = "0015_000012_KTK_sharpie_MB365UV-MB625Rd.jpg"
REEL = "N_123456_01of01"
AWKWARD = ["notes #1 & 50% 🎞.txt", "Cafe\u0301.txt", "-a $(b) 'c'.txt"]
_TAGS = [
    "-IPTC:Source=Greek NF MG 99",
    "-IPTC:ObjectName=folio 1r",
    "-IPTC:Keywords=Resolution (PPI): 849",
    "-IPTC:Keywords=Position: 76",
    "-XMP-dc:Creator=Imaging laboratory",
    "-XMP-ap:DAT_Bits_Per_Sample=8",
    "-XMP-ap:DAT_File_Processing=1.10",
    "-XMP-ap:DAT_File_Processing_Rotation=0",
    "-XMP-ap:DAT_Joining_Different_Parts_Of_Folio=false",
    "-XMP-ap:DAT_Joining_Same_Parts_of_Folio=false",
    "-XMP-ap:DAT_Processing_Program=ImageJ",
    "-XMP-ap:DAT_Software_Version=See DAT_Processing_Program",
    "-XMP-ap:DAT_Type_of_Contrast_Adjustment=linear",
    "-XMP-ap:DAT_Type_of_Image_Processing=sharpie",
    "-XMP-ap:ID_Parent_File=a.dng",
    "-XMP-ap:ID_Parent_File=b.dng",
]


def bare_image(extension):
    codec, pixels = {"tif": ("tiff", "rgb24"), "jpg": ("mjpeg", "yuvj420p")}[extension]
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 32, 32, pixels, 1
    picture = np.random.default_rng(1).integers(0, 256, (32, 32, 3), np.uint8)
    frame = av.VideoFrame.from_ndarray(picture, "rgb24").reformat(format=pixels)
    return b"".join(map(bytes, encoder.encode(frame) + encoder.encode()))


def tag(path, *assignments):
    config = shipped.policy("profiles/spindle.exiftool")
    subprocess.run(["exiftool", "-config", config, "-q", "-overwrite_original", *assignments, path], check=True)


@functools.cache
def image(extension):
    """One that has every tag that the spindle profile asks for."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"image.{extension}")
        path.write_bytes(bare_image(extension))
        tag(path, *_TAGS)
        return path.read_bytes()


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def manuscript(folder):
    put(folder / "data" / TIFF, image("tif"))
    put(folder / "data" / "JPEG" / JPEG, image("jpg"))
    return folder


def film(folder, *reels):
    """With no reels named, the package itself is the sequence."""
    for seed, reel in enumerate(reels or [""]):
        synthetic.write_scan(folder / "data" / reel / "scan01", 3, seed=seed)
        for name in AWKWARD:
            put(folder / "data" / reel / name, name.encode())
    return folder


def on_film(command, *arguments, **options):
    return dpxpres("package", command, *arguments, "--profile", "dpx", **options)


def delivered_film(folder, *reels, archive=None):
    package = open_package(film(folder, *reels))
    assert Delivery(Storage(), package, profile_file.load("dpx"), False, print).deliver(archive)
    return folder


def received_film(folder):
    package = open_package(delivered_film(folder))
    assert receipt.check(Storage(), package, profile_file.load("dpx"), print, clobber=False)
    return folder


def codes(printed):
    """The code and path of each finding, in the output or in a log."""
    words = (line.partition(": ")[0].split(" ", 1) for line in printed.splitlines() if ": " in line)
    return [tuple(pair) for pair in words if pair[0].isupper() and pair[0][0].isalpha()]


def verdict(log):
    return log.read_text().splitlines()[-1].rpartition(" ")[2]


def flip_a_byte(path, position=-1):
    """Damage that leaves the size and the time as they were."""
    before, content = path.stat(), bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
