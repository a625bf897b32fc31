"""The notes of a run: sentences for its user, each with a code by which programs know it."""

from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from desim.results.codes import NoteCode
from desim.results.dataset import notes_of
from desim.results.old_sentences import note_code_from_sentence

SHARE_WORTH_TELLING = 0.1
"""The share of a phase's time from which a state that no person could be in is told of, and counted."""


class Note(NamedTuple):
    """A sentence for the user, and the code of its kind."""

    code: NoteCode
    text: str


def note_codes_attribute(notes: Sequence[Note]) -> dict[str, str]:
    """Return the attribute `note_codes`, which has a code for each line of the attribute `notes`."""
    return {"note_codes": " ".join(note.code for note in notes for _ in note.text.splitlines())}


def notes_with_code(result: xr.Dataset, code: NoteCode) -> list[str]:
    """Return the notes of one kind in a run or an ensemble."""
    sentences = notes_of(result)
    if "note_codes" in result.attrs:
        codes = str(result.attrs["note_codes"]).split()
    else:
        codes = [note_code_from_sentence(sentence) for sentence in sentences]
    return [sentence for sentence, its_code in zip(sentences, codes, strict=False) if its_code == code]
