"""The variables that only recordings have."""

from enum import IntEnum

from desim.results.declarations import BuiltIn, Variable


class PressureFlag(IntEnum):
    """Why a beat has no pressures. `FLAT` is also a pressure that is missing or zero."""

    OK = 0
    FLAT = 1
    CLIPPED = 2
    FLUSHED = 3


class PulseShape(IntEnum):
    """What an arterial pulse looks like."""

    USUAL = 0
    RINGING = 1
    BALLOON_PUMP = 2


# The labels of PhysioNet that stand for each `beat_type`.
VENTRICULAR = "VFEr!"
ATRIAL = "AaJS"
PACED = "P/f"
ECTOPIC_TYPES = {"atrial_ectopics": ATRIAL, "ventricular_ectopics": VENTRICULAR}
"""The types of beat that each of these statistics counts."""

SHAPE_WARNINGS = {
    PulseShape.RINGING: "the pulse overshoots and rings, as in an underdamped line, so its peaks may be too high.",
    PulseShape.BALLOON_PUMP: (
        "the pulse has a second, higher hump in diastole, as from a balloon pump. The model has no pump, and the "
        "systolic pressures may be the pump's."
    ),
}

RECORDED_BEAT = {
    "beat_type": BuiltIn(
        "",
        "N, A or V for an atrial or ventricular ectopic, or P if paced; or a recording's own label",
        label="Beat type",
        summarised=False,
    ),
    "fibrillating": BuiltIn(
        "",
        "whether the beat lies in AF: from the rhythm labels, or else detected",
        label="Beats in AF",
        display_unit="%",
        summarised=False,
    ),
    "af_undecided": BuiltIn(
        "",
        "whether the recording is too short or too unclear to tell if the beat lies in AF",
        label="AF undecided",
        summarised=False,
    ),
    "signal_quality": BuiltIn(
        "1",
        "how far the QRS complex stands above the noise: 0 not at all, 1 no noise",
        label="Signal quality",
    ),
    "p_wave": BuiltIn(
        "",
        "whether a P wave survives the averaging of the beats around this one",
        label="P wave",
        summarised=False,
    ),
    "pressure_flag": BuiltIn(
        "",
        "why the beat has no pressures: 0 ok, 1 missing, flat or zero, 2 clipped, 3 flushed",
        label="Pressure flag",
        summarised=False,
    ),
    "pulse_shape": BuiltIn(
        "",
        "what its arterial pulse looks like: 0 usual, 1 ringing, 2 a balloon pump's",
        label="Pulse shape",
        summarised=False,
    ),
    "pulse_time": BuiltIn("s", "onset of the beat's arterial pulse", label="Pulse time", summarised=False),
    "ppg_amplitude": BuiltIn(
        "1", "rise of the beat's pulse in the PPG, in the PPG's own unit", label="PPG amplitude"
    ),
    "ppg_pulse_missing": BuiltIn(
        "1",
        "1 if the beat has no pulse in the PPG, 0 if it has one, and missing where the PPG cannot be read",
        label="No pulse in the PPG",
        summarised=False,
    ),
}

F_WAVES = {
    "f_wave_time": Variable("s", "middle of a 10 s segment of the ECG in AF"),
    "f_wave_frequency": Variable("Hz", "frequency"),
    "f_wave_spectrum": Variable("1", "share of the power of the f-waves' slope at each frequency"),
}

RECORDED_WAVES = {
    "ecg": BuiltIn("mV", "electrocardiogram", label="ECG", on_request=True),
    "abp": BuiltIn("mmHg", "recorded arterial pressure", label="Arterial pressure"),
    "egm": BuiltIn("mV", "atrial electrogram", label="Atrial electrogram"),
}
