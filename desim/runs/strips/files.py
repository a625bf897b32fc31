"""Strips on disk, as NetCDF or as NumPy's .npz. They gather in temporary files, so memory does not grow with them."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Self

import netCDF4
import numpy as np
from numpy.typing import DTypeLike, NDArray

from desim.common.files import write_failure
from desim.results.declarations import attributes
from desim.results.variables import TIME
from desim.runs.strips.cutting import LABELS, Strips

SUFFIXES = (".nc", ".npz")

_BLOCK_BYTES = 2**22
_IN_ZIP_COMMENT = ("title", "kind", "desim_version", "seed", "comment", "notes")
_MOST_IN_COMMENT = 800  # characters of each attribute, since a zip's comment holds 64 KiB


class _Spool:
    """The rows of one variable, end to end in a file."""

    def __init__(self, stream: IO[bytes], dtype: DTypeLike, row_shape: tuple[int, ...]) -> None:
        self.stream = stream
        self.dtype = np.dtype(dtype)
        self.row_shape = row_shape

    def blocks(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Yield the rows a block at a time, each with its place among all."""
        row = np.dtype((self.dtype, self.row_shape))
        rows_in_block = max(_BLOCK_BYTES // row.itemsize, 1)
        self.stream.seek(0)
        first = 0
        while raw := self.stream.read(rows_in_block * row.itemsize):
            block = np.frombuffer(raw, row)
            yield slice(first, first + len(block)), block
            first += len(block)


class StripWriter:
    """Gathers strips, and then writes them all to one file. Use it in a `with` statement.

    Args:
        path: The name that the file will have. Its suffix gives the format, and its folder holds the temporary files.
        waveforms: The names of the waveforms.
        samples: The number of samples in a strip.
        phases: The names that the strips' phases may have.
    """

    def __init__(self, path: Path, waveforms: tuple[str, ...], samples: int, phases: list[str]) -> None:
        self.count = 0
        self._path = path
        self._samples = samples
        self._dtypes: dict[str, DTypeLike] = dict.fromkeys(waveforms, np.float32)
        self._dtypes |= dict.fromkeys(LABELS, np.int32)
        longest_phase = max(len(name.encode()) for name in phases)
        self._dtypes |= {"phase": f"U{longest_phase}", "rhythm": "U7", "heart_rate": np.float32}
        self._spools: dict[str, _Spool] = {}
        self._open_files = ExitStack()

    def __enter__(self) -> Self:
        """Open a temporary file for each variable, in which the strips wait until their number is known."""
        for name, dtype in self._dtypes.items():
            stream = self._open_files.enter_context(tempfile.TemporaryFile(dir=self._path.parent))
            self._spools[name] = _Spool(stream, dtype, () if name in LABELS else (self._samples,))
        return self

    def __exit__(self, *_: object) -> None:
        self._open_files.close()

    def add(self, strips: Strips) -> None:
        """Append some strips."""
        for name, spool in self._spools.items():
            spool.stream.write(strips[name].astype(spool.dtype, copy=False).tobytes())
        self.count += len(strips["patient"])

    def write(self, draft: Path, attrs: dict[str, Any]) -> None:
        """Write all the strips to the draft of the file, with these attributes, which include `rate_hz`."""
        if self._path.suffix == ".npz":
            self._write_npz(draft, attrs)
            return
        try:
            self._write_netcdf(draft, attrs)
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise write_failure(self._path, error) from None

    def _write_netcdf(self, draft: Path, attrs: dict[str, Any]) -> None:
        """Copy the waiting strips into a NetCDF file at `draft`, a block at a time."""
        with netCDF4.Dataset(draft, "w", format="NETCDF4") as file:
            file.setncatts(attrs)
            file.createDimension("strip", self.count)
            file.createDimension("sample", self._samples)
            for name, spool in self._spools.items():
                variable = _new_netcdf_variable(file, name, spool)
                for rows, block in spool.blocks():
                    variable[rows] = _as_characters(block) if spool.dtype.kind == "U" else block
                spool.stream.close()  # frees its room on the disk

    def _write_npz(self, draft: Path, attrs: dict[str, Any]) -> None:
        """Write what `numpy.savez` would. Where the strips came from goes into the archive's comment."""
        with zipfile.ZipFile(draft, "w") as archive:
            origin = {key: attrs[key][:_MOST_IN_COMMENT] for key in _IN_ZIP_COMMENT}
            archive.comment = json.dumps(origin).encode()
            with archive.open("rate_hz.npy", "w") as entry:
                np.save(entry, attrs["rate_hz"])
            for name, spool in self._spools.items():
                shape = (self.count, *spool.row_shape)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    header = {"descr": spool.dtype.str, "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(entry, header)
                    spool.stream.seek(0)
                    shutil.copyfileobj(spool.stream, entry, _BLOCK_BYTES)
                spool.stream.close()


def _new_netcdf_variable(file: netCDF4.Dataset, name: str, spool: _Spool) -> Any:
    """Add the variable for a spool to a file. Text is stored as characters, as in every result."""
    variable: Any
    if spool.dtype.kind == "U":
        letters = file.createDimension(f"{name}_letters", _letters_in(spool.dtype))
        variable = file.createVariable(name, "S1", ("strip", letters.name))
        variable.setncattr("_Encoding", "utf-8")
        variable.set_auto_chartostring(False)
    else:
        dimensions = ("strip", "sample") if spool.row_shape else ("strip",)
        variable = file.createVariable(name, spool.dtype, dimensions, fill_value=False)
    variable.setncatts(attributes(LABELS.get(name) or TIME[name]))
    return variable


def _letters_in(text: np.dtype[Any]) -> int:
    return text.itemsize // np.dtype("U1").itemsize


def _as_characters(texts: NDArray[np.str_]) -> NDArray[np.bytes_]:
    """Return a row of UTF-8 bytes for each text."""
    encoded = np.char.encode(texts, "utf-8").astype(f"S{_letters_in(texts.dtype)}")
    return encoded.view("S1").reshape(len(texts), -1)


def count_strips_and_patients(path: Path) -> tuple[int, int]:
    """Return the number of strips in a file that a `StripWriter` wrote, and that of their patients."""
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            patients = arrays["patient"]
    else:
        with netCDF4.Dataset(path) as file:
            patients = np.asarray(file["patient"][:])
    return patients.size, np.unique(patients).size
