"""Finished chunks on disk, from which a killed ensemble resumes."""

import hashlib
import inspect
import io
import json
import pickle
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, Self

import cloudpickle
import numpy as np
from filelock import FileLock, Timeout

from desim import __version__
from desim.common.errors import DesimError, InputError
from desim.common.files import PathLike, atomic
from desim.runs.ensemble.members import Chunk, ChunkResult, run_chunk
from desim.runs.executors import Map
from desim.scenario.model import Scenario
from desim.simulation.wiring import Additions


class Checkpoints:
    """Runs chunks, skipping those that the folder OUTPUT.partial holds. With no output it keeps nothing.

    As a context, it holds that folder against other programs.
    """

    def __init__(
        self, output: PathLike | None, scenario: Scenario, inputs: Mapping[str, str], additions: Additions
    ) -> None:
        """Chunks are resumed only with the same release, scenario, checksums of `inputs`, and additions."""
        self._folder = None if output is None else Path(f"{output}.partial")
        self.resumed = 0
        """The number of runs that were found finished."""
        own_code = [_fingerprint_of_code(added) for added in (*additions.processes, *additions.parts)]
        identity = [__version__, scenario.to_toml(), sorted(inputs.items()), own_code]
        self._fingerprint = hashlib.sha256(json.dumps(identity).encode()).hexdigest()

    def __enter__(self) -> Self:
        """Make and lock the folder of checkpoints. Refuse one that is in use, or holds those of another run."""
        if self._folder is None:
            return self
        self._lock = FileLock(self._folder / ".lock", blocking=False)
        mark = self._folder / "fingerprint"
        try:
            self._folder.mkdir(exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"{self._folder}: another run is writing this output. Wait for it, or choose another output."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self._folder}: cannot be made ({error.strerror}). Choose another output."
            ) from None
        known = mark.read_text(errors="replace") if mark.is_file() else None
        if known != self._fingerprint and any(self._folder.glob("[!.]*")):
            self._lock.release()
            raise InputError(
                f"{self._folder}: it holds an unfinished run of another scenario, seed, input, process, part or "
                "release. Run that again to finish it, delete the folder, or choose another output."
            )
        return self

    def __exit__(self, *_: object) -> None:
        """Unlock the folder, and remove it if it holds no checkpoint."""
        if self._folder:
            empty = not any(self._folder.glob("[!.]*"))
            self._lock.release()
            if empty:
                shutil.rmtree(self._folder, ignore_errors=True)

    def run(self, stage: str, chunks: Iterable[Chunk], mapping: Map) -> Iterator[ChunkResult]:
        """Yield the result of each chunk, in order. From the first that the folder lacks, all are run and saved.

        Args:
            stage: What starts the names of these chunks' files.
            chunks: The chunks. There may be no end to them.
            mapping: The workers.
        """
        chunks = iter(chunks)
        names = _file_names(stage)
        for chunk, name in zip(chunks, names, strict=False):
            saved = self._load(name)
            if saved is None:
                results = mapping(run_chunk, chain([chunk], chunks))
                for result, its_name in zip(results, chain([name], names), strict=False):
                    self._save(its_name, result)
                    yield result
                return
            self.resumed += len(chunk.runs)
            yield saved

    def saved(self, stage: str, chunks: int) -> Iterator[ChunkResult]:
        """Yield from the folder the results of the first so many chunks of a stage, which `run` has saved."""
        for name in islice(_file_names(stage), chunks):
            saved = self._load(name)
            if saved is None:
                raise DesimError(f"{self._folder}: {name} has gone. Run again, and leave the folder alone.")
            yield saved

    def discard(self) -> None:
        """Empty the folder, once the result is safe."""
        if self._folder:
            for file in self._folder.glob("[!.]*"):
                file.unlink()

    def _load(self, name: str) -> ChunkResult | None:
        """Return the chunk in the folder's file of this name, or None if it is missing or damaged."""
        if self._folder is None:
            return None
        try:
            with (self._folder / name).open("rb") as stream, np.load(stream) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def _save(self, name: str, result: ChunkResult) -> None:
        """Write a finished chunk of members under `name`, beside the fingerprint that tells whose it is."""
        if self._folder is None:
            return
        if not (self._folder / "fingerprint").exists():
            with atomic(self._folder / "fingerprint") as draft:
                draft.write_text(self._fingerprint)
        with atomic(self._folder / name) as draft, draft.open("wb") as stream:
            np.savez(stream, **result)  # type: ignore[arg-type]


def _file_names(stage: str) -> Iterator[str]:
    return (f"{stage}-{index:07}.npz" for index in count())


class _ClassesByName(cloudpickle.Pickler):
    """Pickles a class as its name. Pickled whole, one from a script or a notebook is different in every process."""

    def persistent_id(self, value: Any) -> str | None:
        return value.__qualname__ if isinstance(value, type) else None


def _fingerprint_of_code(added: Any) -> str:
    """Return what tells a user's process or part from another: its source, and the values that it holds and uses."""
    pieces = [added, getattr(added, "func", added)]
    for its_class in type(added).__mro__:
        if its_class.__module__ not in ("builtins", "functools", "typing", "abc"):
            members = vars(its_class).items()
            pieces += [
                value for name, value in members if not name.startswith(("__", "_abc_")) or name == "__call__"
            ]
    stream = io.BytesIO()
    try:
        _ClassesByName(stream).dump(pieces)
    except (pickle.PicklingError, TypeError):
        return secrets.token_hex()  # nothing shows that it is the same again
    for piece in pieces:
        with suppress(OSError, TypeError):
            stream.write(inspect.getsource(piece).encode())
    return hashlib.sha256(stream.getvalue()).hexdigest()
