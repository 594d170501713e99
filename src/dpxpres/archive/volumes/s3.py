"""Buckets as places for copies: uploads an object, proves it, and removes it."""

import base64
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from dpxpres.archive.observations import Observation, Outcome
from dpxpres.system import hashing, identity, progress, s3_requests
from dpxpres.system.errors import VerificationError
from dpxpres.system.hashing import CRC64NVME
from dpxpres.system.identity import Identity
from dpxpres.system.progress import Advance, unwatched
from dpxpres.system.s3 import Head, S3Path
from dpxpres.system.s3_requests import Reply, S3Error, failure
from dpxpres.system.threads import Task

if TYPE_CHECKING:
    from concurrent.futures import Future

_MIB = 1 << 20
USUAL_PART = 16 * _MIB
_LARGEST_PART, _MOST_PARTS = 5 << 30, 10_000  # S3's limits. Its least part is 5 MiB.
_MOST_SENDING, _BYTES_SENDING = 4, 256 * _MIB
_NOT_UNDERSTOOD = ("NotImplemented", "InvalidArgument", "InvalidRequest")


def part_size(target: S3Path, size: int) -> int:
    if size > _LARGEST_PART * _MOST_PARTS:
        raise failure(S3Error, target, "would be larger than S3's limit of 48.8 TiB.", "Split the sequence.")
    return max(USUAL_PART, -(-size // (_MOST_PARTS * _MIB)) * _MIB)


class Upload:
    """One new object, whose bytes are given to `write` inside a `with` block. Nothing appears before `finish`.

    It holds the part that is being filled, and up to 256 MiB of parts (or one larger part) that are being sent.
    """

    def __init__(self, target: S3Path, size: int, started: Callable[[str], None] = lambda _: None) -> None:
        """`started` is given the multipart upload's id before any part is sent, for `abandon` after a kill."""
        from concurrent.futures import ThreadPoolExecutor  # An idle run loads this module.

        self._target, self._size, self._part_size = target, size, part_size(target, size)
        self._started = started
        self._require_free()
        self._most_sending = max(1, min(_MOST_SENDING, _BYTES_SENDING // self._part_size))
        self._threads = ThreadPoolExecutor(self._most_sending)
        self._sending: deque[Future[Reply]] = deque()
        self._sent: list[Reply] = []
        self._part, self._part_crc = io.BytesIO(), hashing.new(CRC64NVME)
        self._crc, self._written = hashing.new(CRC64NVME), 0
        self._id = ""  # Of the multipart upload, while there is one. A file of one part needs none.
        self._takes_crc = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)  # A part that arrived after the abort would be kept.
        if self._id:
            with suppress(S3Error):  # The next run tries again.
                abandon(self._target, self._id)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        """The bytes are copied, so the caller may reuse its buffer."""
        rest = memoryview(data)
        self._crc.update(rest)
        self._written += len(rest)
        while rest:
            if self._part.tell() == self._part_size:
                self._send_part()
            room = self._part_size - self._part.tell()
            self._part_crc.update(rest[:room])
            self._part.write(rest[:room])
            rest = rest[room:]

    def finish(self, md5: str, advance: Advance = unwatched) -> Head:
        """Make the object appear, and prove it. The caller has checked that what it wrote has this MD5."""
        if self._written != self._size:
            raise VerificationError(f"{self._target} was given {self._written:,} of {self._size:,} bytes.")
        if self._id:
            self._send_part()
            self._wait_until(0)
        self._require_free()  # Some servers ignore the condition below.
        digests = {"md5": md5, CRC64NVME: self._crc.hexdigest()}
        try:
            etag = self._publish()["ETag"]
        except S3Error as error:
            # Where the answer was lost, boto3 asked again, and the server then refused: the object may be ours.
            with suppress(S3Error):
                if (head := self._target.head()) and holds(self._target, head, self._size, digests, advance):
                    return head
            raise _taken(self._target) if error.status == 412 else error from None
        self._id, head = "", self._target.require_head()
        if head.etag != etag:
            raise _taken(self._target)
        if not holds(self._target, head, self._size, digests, advance):
            remove(self._target, head)
            raise VerificationError(
                f"{self._target} differed from what was sent, and has been removed.",
                "Run again. If it happens again, have the server checked.",
                about=str(self._target),
            )
        return head

    def _require_free(self) -> None:
        if self._target.head():
            raise _taken(self._target)

    def _publish(self) -> Reply:
        condition = {"IfNoneMatch": "*"}
        if self._id:
            # The whole object's CRC is not sent, so that the one which the server reports is its own work.
            parts = {"Parts": self._sent}
            return self._offer("complete_multipart_upload", [condition], UploadId=self._id, MultipartUpload=parts)[
                0
            ]
        crc = _crc_field(self._crc)
        return self._offer("put_object", [condition | crc, condition, crc], Body=self._part.getvalue())[0]

    def _send_part(self) -> None:
        if not self._id:
            wish = {"ChecksumAlgorithm": "CRC64NVME", "ChecksumType": "FULL_OBJECT"}
            reply, self._takes_crc = self._offer("create_multipart_upload", [wish])
            self._id = reply["UploadId"]
            self._started(self._id)
        self._wait_until(self._most_sending - 1)
        fields = {"PartNumber": len(self._sent) + len(self._sending) + 1}
        crc = _crc_field(self._part_crc) if self._takes_crc else {}
        self._sending.append(self._threads.submit(self._upload_part, self._part, {**fields, **crc}))
        self._part, self._part_crc = io.BytesIO(), hashing.new(CRC64NVME)

    def _upload_part(self, part: io.BytesIO, fields: Reply) -> Reply:
        with part:
            part.seek(0)
            reply = self._target.send("upload_part", UploadId=self._id, Body=part, **fields)
        return {**fields, "ETag": reply["ETag"]}

    def _wait_until(self, still_sending: int) -> None:
        while len(self._sending) > still_sending:
            self._sent.append(Task(self._sending.popleft()).result())

    def _offer(self, operation: str, wishes: list[dict[str, str]], **fields: object) -> tuple[Reply, bool]:
        """Send with the first of `wishes` that the server understands, or with none. True if it took one."""
        for wish in wishes:
            try:
                return self._target.send(operation, **fields, **wish), True
            except S3Error as error:
                if error.code not in _NOT_UNDERSTOOD:
                    raise
        return self._target.send(operation, **fields), False


def holds(target: S3Path, head: Head, size: int, digests: dict[str, str], advance: Advance = unwatched) -> bool:
    """Whether the object is the file with these checksums. It is read only if no CRC64NVME can be compared."""
    if head.size != size:
        return False
    if head.crc64nvme and digests.get(CRC64NVME):
        return head.crc64nvme == digests[CRC64NVME]
    return hashing.md5_file(target, advance) == digests["md5"]


def _recorded_crc(observations: Iterable[Observation], md5: str) -> str:
    """The CRC64NVME of the file with this MD5, if an object has ever been proved to be that file."""
    proved = (one.file for one in observations if one.outcome is Outcome.PROVED and one.md5 == md5)
    return next((file.crc64nvme for file in proved if file and file.crc64nvme), "")


def has_failed_with(crc: str, path: Path, observations: Sequence[Observation]) -> bool:
    """Whether the object was last found bad while its server gave this CRC. Only reading it can then clear it."""
    for one in reversed(observations):
        if one.where and one.where.path == path and one.file and one.file.crc64nvme == crc:
            return one.outcome is Outcome.FAILED
    return False


def read(path: S3Path, before: Identity, md5: str, known: Sequence[Observation], own_file: Path) -> str | None:
    """An object's MD5, without a download where its CRC64NVME is that of our file, whose MD5 is `md5`.

    That CRC is among what is `known`, or else is taken from `own_file`. Returns "" for an archived object that
    differs, and None for one that was replaced meanwhile.
    """
    crc = _recorded_crc(known, md5)
    if before.crc64nvme and not crc:
        with suppress(FileNotFoundError), progress.meter(f"Reading {own_file}", before.size) as advance:
            digests = hashing.digest_file(own_file, ("md5", CRC64NVME), advance)
            crc = digests[CRC64NVME] if digests["md5"] == md5 else ""
    if crc and before.crc64nvme == crc and not has_failed_with(crc, path, known):
        return md5
    if crc and before.crc64nvme and path.require_head().is_archived:
        return ""
    with progress.meter(f"Reading {path}", before.size) as advance:
        found = hashing.md5_file(path, advance)
    return found if identity.of(path).is_unchanged_since(before) else None


@contextmanager
def marked(marker: S3Path) -> Iterator[None]:
    """An empty object, which is there for as long as the block lasts."""
    marker.send("put_object", Body=b"")
    try:
        yield
    finally:
        with suppress(S3Error):
            marker.send("delete_object")


def remove(target: S3Path, head: Head) -> None:
    """Remove the object, unless another has replaced the one that `head` describes."""
    if (now := target.head()) and now.etag == head.etag:
        try:
            target.send("delete_object", IfMatch=head.etag)
        except S3Error as error:
            if error.code not in _NOT_UNDERSTOOD:
                raise
            target.send("delete_object")


def is_unfinished(target: S3Path, upload: str) -> bool:
    pages = s3_requests.pages(target, "list_multipart_uploads", Bucket=target.bucket, Prefix=target.key)
    return any(one["UploadId"] == upload for page in pages for one in page.get("Uploads", ()))


def abandon(target: S3Path, upload: str) -> None:
    """Drop the parts of an upload. They are unseen, and are paid for."""
    with s3_requests.explained(target):  # Not by `send`, which refuses once a stop signal has come.
        s3_requests.client(False).abort_multipart_upload(Bucket=target.bucket, Key=target.key, UploadId=upload)


def _crc_field(crc: hashing.Digest) -> dict[str, str]:
    return {"ChecksumCRC64NVME": base64.b64encode(bytes.fromhex(crc.hexdigest())).decode()}


def _taken(target: S3Path) -> S3Error:
    return failure(S3Error, target, "already exists.", "Nothing is ever overwritten: move it away first.")
