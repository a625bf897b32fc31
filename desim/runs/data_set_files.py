"""Putting the files of a labelled data set in place whole, and in place of an earlier set of that name.

The records are written into a hidden folder. Then the old truth table goes, the records move, and the new truth table
comes last. So whenever there is a truth table, every record agrees with it. A hidden manifest has the checksums of
what the export wrote, and no other file is replaced or removed.
"""

import csv
import json
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from desim.common.errors import InputError
from desim.common.files import PathLike, atomic, check_readable, check_writable, sha256, write_failure
from desim.recordings.readers.annotations import SIMULATED_STAMP
from desim.recordings.records import RECORD_SUFFIXES

_DRAFT_SUFFIX = ".desim-draft"
_MARKED_BYTES = 2**16
"""A file says within so many bytes of its start that desim simulated it."""


class DataSetFiles:
    """The files of one data set. Their folder need not exist.

    Args:
        path: The output as the user named it. `folder/sim.hea` stands for `sim-0.hea`, … and `sim-truth.csv`.
        members: The numbers of the ensemble's members.
        inputs: Files that must not be replaced.
    """

    def __init__(self, path: Path, members: Sequence[int], inputs: Sequence[PathLike]) -> None:
        self.folder = path.parent
        self.truth = path.with_name(f"{path.stem}-truth.csv")
        self._path = path
        self._members = members
        self._digits = len(str(max(members)))
        self._inputs = inputs
        self._manifest = path.with_name(f".{path.stem}.desim.json")
        self._record_pattern = re.compile(rf"{re.escape(path.stem)}-(\d+)\.(hea|atr|dat|edf)")

    def record_name(self, member: int) -> str:
        """Return the name of a member's header or EDF+ file."""
        return f"{self._path.stem}-{member:0{self._digits}}{self._path.suffix}"

    def check(self) -> dict[str, str]:
        """Refuse a folder that cannot be written or made, and any file in the way that desim did not export.

        Returns:
            The checksum of each record file of the earlier set, by name.
        """
        if not self.folder.exists() and self.folder.parent.is_dir():
            check_writable(self.folder)
            return {}
        check_writable(self.truth, self._inputs)
        check_writable(self._manifest)
        if self.truth.exists() and not self._listed_records():
            raise InputError(
                f"{self.truth}: it is already there, and is no truth table of desim's. Move it, or choose another "
                "name for the output."
            )
        written = self._read_manifest()
        wanted = {Path(self.record_name(member)).stem for member in self._members}
        earlier = {}
        for file in self._record_files():
            is_in_the_way = file.stem in wanted and file.suffix in RECORD_SUFFIXES[self._path.suffix]
            if not is_in_the_way and file.name not in written:
                continue
            check_writable(file, self._inputs)
            checksum = _checksum(file)
            if checksum not in written.get(file.name, ()):
                raise InputError(
                    f"{file}: it is already there, and is not as an export of this data set wrote it. Move it, or "
                    "choose another name for the output."
                )
            earlier[file.name] = checksum
        return earlier

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield a hidden folder for the records and the truth table, which then take the earlier set's place."""
        draft = self.folder / f".{self._path.stem}.{secrets.token_hex(4)}{_DRAFT_SUFFIX}"
        try:
            self.folder.mkdir(exist_ok=True)
            self._remove_abandoned_drafts()
            draft.mkdir()
            yield draft
            self._move_into_place(draft)
        except OSError as error:
            raise write_failure(self._path, error.strerror or error) from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _move_into_place(self, draft: Path) -> None:
        """Replace the earlier data set with the files in the folder `draft`. The truth table comes last."""
        earlier = self.check()  # the user may have saved something meanwhile
        new_truth = draft / self.truth.name
        new = {file.name: sha256(file) for file in draft.iterdir() if file != new_truth}
        kept = {}
        if self.truth.exists() and sha256(self.truth) == sha256(new_truth):
            # The same set in the other format agrees with the new truth table too.
            own_suffixes = RECORD_SUFFIXES[self._path.suffix]
            kept = {name: checksum for name, checksum in earlier.items() if not name.endswith(own_suffixes)}

        self._write_manifest(earlier, new)  # either version is desim's, if this is cut short
        self.truth.unlink(missing_ok=True)
        for name in sorted(earlier.keys() - kept.keys(), key=_is_header, reverse=True):
            (self.folder / name).unlink()
        for name in sorted(new, key=_is_header):
            (draft / name).replace(self.folder / name)
        new_truth.replace(self.truth)
        self._write_manifest(kept, new)

    def _record_files(self) -> list[Path]:
        """Return the files in the folder that are named like the records of this set."""
        try:
            return sorted(file for file in self.folder.iterdir() if self._record_pattern.fullmatch(file.name))
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot be listed ({error.strerror}). Choose another folder."
            ) from None

    def _remove_abandoned_drafts(self) -> None:
        """Remove the hidden folders that killed exports of this set left behind."""
        pattern = re.compile(rf"\.{re.escape(self._path.stem)}\.[0-9a-f]{{8}}{re.escape(_DRAFT_SUFFIX)}")
        for folder in self.folder.iterdir():
            if pattern.fullmatch(folder.name):
                shutil.rmtree(folder, ignore_errors=True)

    def _write_manifest(self, *versions: dict[str, str]) -> None:
        """Record which files are desim's own, and so may be replaced. Each version gives checksums by file name."""
        written: dict[str, list[str]] = {}
        for checksums in versions:
            for name, checksum in checksums.items():
                written.setdefault(name, []).append(checksum)
        with atomic(self._manifest) as manifest:
            manifest.write_text(json.dumps({"written": written}), "utf-8")

    def _read_manifest(self) -> dict[str, list[str]]:
        """Return the checksums that each record file may have as desim wrote it, by name."""
        try:
            written = json.loads(self._manifest.read_text("utf-8"))["written"]
            return {name: list(checksums) for name, checksums in written.items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return self._written_without_manifest()

    def _written_without_manifest(self) -> dict[str, list[str]]:
        """Return the same for a set of release 0.3: the records in its truth table that say they are simulated."""
        listed = self._listed_records()
        return {
            file.name: [_checksum(file)]
            for file in self._record_files()
            if file.stem in listed and _says_simulated(file)
        }

    def _listed_records(self) -> set[str]:
        """Return the records that the truth table in the folder names, or none if it is not desim's."""
        try:
            with self.truth.open(newline="", encoding="utf-8-sig") as stream:
                return {row["record"] for row in csv.DictReader(stream) if row["origin"] == "simulated"}
        except (OSError, ValueError, KeyError, csv.Error):
            return set()


def _is_header(name: str) -> bool:
    """Tell a WFDB header, which goes first and comes last, so that a record never has one without its other files."""
    return name.endswith(".hea")


def _checksum(file: Path) -> str:
    """Return a file's SHA-256, or raise `InputError` if it cannot be read."""
    check_readable(file, sys.maxsize)
    return sha256(file)


def _says_simulated(file: Path) -> bool:
    """Tell whether a record's file has desim's note that it is simulated. A signal file goes by its header."""
    marked = file.with_suffix(".hea") if file.suffix == ".dat" else file
    try:
        with marked.open("rb") as stream:
            start = stream.read(_MARKED_BYTES)
    except OSError:
        return False
    return SIMULATED_STAMP.encode() in start
