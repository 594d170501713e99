"""WAV files of any sample format, with any chunks around the samples."""

import random
import struct


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def wav(seconds=0.1, rate=48000, bits=16, channels=2, tag=1, *, before=b"", after=b"", speakers=None, rf64=False):
    frame_size = channels * bits // 8
    samples = random.Random(bits).randbytes(round(seconds * rate) * frame_size)
    described = struct.pack("<H2I2H", channels, rate, rate * frame_size, frame_size, bits)
    if speakers is None:
        described = struct.pack("<H", tag) + described
    else:
        subformat = struct.pack("<H", tag) + bytes.fromhex("000000001000800000aa00389b71")
        described = b"\xfe\xff" + described + struct.pack("<2HI", 22, bits, speakers) + subformat
    opening = chunk(b"fmt ", described) + before
    if not rf64:
        return chunk(b"RIFF", b"WAVE" + opening + chunk(b"data", samples) + after)
    body = opening + b"data\xff\xff\xff\xff" + samples + bytes(len(samples) % 2) + after
    sizes = struct.pack("<3QI", 40 + len(body), len(samples), len(samples) // frame_size, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", sizes) + body
