"""The codes of results that releases up to 0.3 saved, which hold only sentences.

This is the one place where desim reads a sentence to decide something. The words here are those that the old releases
wrote, so they never follow a change of wording elsewhere. A result that has its codes does not come here.
"""

import json

import xarray as xr

from desim.common.errors import Failure
from desim.results.codes import Aspect, Grade, NoteCode, Origin, TwinPart

_PART_OF_TITLE = {
    "Rhythm": TwinPart.RHYTHM,
    "Arterial pressure": TwinPart.PRESSURE,
    "Volumes and flows": TwinPart.FLOWS,
    "Reflex, pooling and brain": TwinPart.REFLEX_AND_BRAIN,
    "The draws": TwinPart.DRAWS,
}
_ASPECT_OF_TITLE = {
    "Heart rate": Aspect.HEART_RATE,
    "Heart rate and its variability": Aspect.SINUS_RHYTHM,
    "AV node": Aspect.AV_NODE,
    "Atrial rate": Aspect.ATRIAL_RATE,
    "Arterial pressure": Aspect.ARTERIAL_PRESSURE,
    "Heart and arteries": Aspect.HEART_AND_ARTERIES,
    "Volumes, ejection fraction and output": Aspect.FLOWS,
    "Baroreflex, venous pooling and brain": Aspect.REFLEX_AND_BRAIN,  # release 0.2
    "Relaxation, pericardium, reflex, pooling and brain": Aspect.REFLEX_AND_BRAIN,
}
_FAILURE_OF_PHRASE = {
    "re-entry in the AV node": Failure.REENTRY,
    "the AV node conducts nothing": Failure.ASYSTOLE,
    "no beat was finished": Failure.NO_BEAT,
    "beats at t = ": Failure.TOO_MANY_BEATS,
    "the circulation failed": Failure.CIRCULATION,
    "the brain left its valid range": Failure.BRAIN,
    "this node comes no nearer to": Failure.RATE_OUT_OF_REACH,
}


def grades_from_sentences(result: xr.Dataset) -> dict[TwinPart, Grade]:
    """Return the grade of each part of an old virtual patient. Release 0.2 graded no parts."""
    grades = {}
    for title, grade, _ in json.loads(result.attrs.get("verdicts", "[]")):
        if title in _PART_OF_TITLE:
            grades[_PART_OF_TITLE[title]] = Grade(grade)
    return grades


def origins_from_sentences(result: xr.Dataset) -> dict[Aspect, Origin]:
    """Return where each aspect of an old virtual patient came from."""
    origins = {}
    for title, sentence in json.loads(result.attrs["origins"]).items():
        if title in _ASPECT_OF_TITLE:
            origins[_ASPECT_OF_TITLE[title]] = _origin_from_sentence(sentence)
    return origins


def _origin_from_sentence(sentence: str) -> Origin:
    """Return the code of an origin that an older release saved only as a sentence."""
    if sentence.startswith("this patient"):
        return Origin.PATIENT
    if sentence.startswith("the prior, and weakly"):
        return Origin.PRIOR
    return Origin.POPULATION


def failure_from_sentence(message: str) -> Failure:
    """Return the code of the message with which a run of an old virtual patient failed."""
    for phrase, code in _FAILURE_OF_PHRASE.items():
        if phrase in message:
            return code
    return Failure.OTHER


def note_code_from_sentence(sentence: str) -> NoteCode:
    """Return the code of a note in an old run or ensemble, for the kinds that any program asks about."""
    if sentence.startswith("The heart cannot meet the load"):
        return NoteCode.UNMET_LOAD
    if sentence.startswith("Processes of your own took part."):
        return NoteCode.OWN_PROCESSES
    return NoteCode.OTHER
