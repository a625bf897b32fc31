"""The catalogue of what runs and recordings hold: one declaration for each variable."""

from enum import IntEnum

import numpy as np

from desim.common.formatting import capitalised
from desim.results.declarations import BuiltIn, Feature, Group, Row
from desim.results.recorded import RECORDED_BEAT, RECORDED_WAVES


class Flag(IntEnum):
    """Why an interval is left out of statistics. `ECTOPIC` marks both intervals beside such a beat."""

    OK = 0
    GAP = 1
    ECTOPIC = 2
    ARTEFACT = 3
    SETTLING = 4


FLAG_ATTRS = {
    "flag_values": np.array(list(Flag), dtype=np.int8),
    "flag_meanings": " ".join(flag.name.lower() for flag in Flag),
}

_CHAMBERS = {"la": "left atrial", "lv": "left ventricular", "ra": "right atrial", "rv": "right ventricular"}
_VALVES = {"mi": "mitral", "ao": "aortic", "ti": "tricuspid", "po": "pulmonary"}
_QUANTITIES = {"p": ("mmHg", "pressure"), "v": ("mL", "volume")}

_ADULT_HEART = (Feature.ADULT_HEART,)
_LISTED = Row(Group.CIRCULATION)
_COMPARED = Row(Group.CIRCULATION, compared=True)

IMPULSE = {
    "atrial_time": BuiltIn("s", "time of the atrial impulse", label="Atrial time"),
    "conducted": BuiltIn("", "whether the impulse gave a beat", label="Conducted"),
}

ACTIVATION = {
    "activation_time": BuiltIn("s", "time at which an AV-node cell conducted", label="Activation time"),
    "activation_cell": BuiltIn("", "the cell: S1 to S10, F1 to F10, or C", label="Activation cell"),
    "activation_impulse": BuiltIn(
        "", "index of the impulse that it conducted; -1 for one of the warm-up", label="Activation impulse"
    ),
}

_RHYTHM = {
    "beat_time": BuiltIn("s", "time of the beat", label="Time", summarised=False),
    "rr": BuiltIn(
        "s", "interval from this beat to the next", label="RR", display_unit="ms", summarised=False
    ),
    "phase": BuiltIn(
        "",
        "phase in which the beat starts; in a recording, its rhythm label",
        label="Phase",
        summarised=False,
    ),
    "flag": BuiltIn(
        "",
        "why the interval is left out of statistics: 0 ok, 1 gap, 2 ectopic, 3 artefact, 4 settling",
        label="Flag",
        summarised=False,
    ),
    "pathway": BuiltIn(
        "",
        "origin of the beat: slow, fast, node, direct, paced, escape or ectopic",
        label="Pathway",
        summarised=False,
    ),
    "source_impulse": BuiltIn(
        "",
        "index of the atrial impulse that gave the beat; -1 if none is stored",
        label="Source impulse",
        summarised=False,
    ),
    "av_delay": BuiltIn("s", "time from the atrial impulse to the beat", label="AV delay", display_unit="ms"),
}

_CIRCULATION = {
    "systolic_pressure": BuiltIn(
        "mmHg", "highest arterial pressure of the beat", label="Systolic pressure", row=_COMPARED
    ),
    "diastolic_pressure": BuiltIn(
        "mmHg", "lowest arterial pressure before the beat's pulse", label="Diastolic pressure", row=_COMPARED
    ),
    "lowest_pressure": BuiltIn(
        "mmHg", "lowest arterial pressure of the beat, before or after its pulse", label="Lowest pressure"
    ),
    "mean_pressure": BuiltIn(
        "mmHg",
        "mean arterial pressure of the beat",
        label="Mean arterial pressure",
        mean_over="time",
        row=_COMPARED,
    ),
    "pulse_pressure": BuiltIn(
        "mmHg", "systolic less diastolic pressure", label="Pulse pressure", row=_COMPARED
    ),
    "peripheral_systolic_pressure": BuiltIn(
        "mmHg",
        "diastolic pressure plus the amplified pulse",
        label="Peripheral systolic",
        needs=_ADULT_HEART,
        row=_LISTED,
    ),
    "peripheral_diastolic_pressure": BuiltIn(
        "mmHg",
        "pressure at the foot of the peripheral pulse",
        label="Peripheral diastolic",
        needs=_ADULT_HEART,
        row=_LISTED,
    ),
    "stroke_volume": BuiltIn(
        "mL", "end-diastolic less end-systolic left ventricular volume", label="Stroke volume", row=_COMPARED
    ),
    "filling_volume": BuiltIn(
        "mL", "next end-diastolic less this end-systolic left ventricular volume", label="Filling volume"
    ),
    "forward_stroke_volume": BuiltIn(
        "mL",
        "volume that reaches the aorta and stays there",
        label="Forward stroke volume",
        row=Row(Group.CIRCULATION, shown_with="regurgitant_fraction_mean"),
    ),
    "aortic_volume": BuiltIn("mL", "net volume through the aortic valve", label="Aortic volume"),
    "regurgitant_fraction": BuiltIn(
        "%",
        "share of the stroke volume that leaks back through a left valve",
        label="Regurgitant fraction",
        row=Row(Group.VALVES, notable_from=2),
    ),
    "mitral_gradient": BuiltIn(
        "mmHg",
        "mean pressure drop across the mitral valve during forward flow",
        label="Mean mitral gradient",
        row=Row(Group.VALVES, notable_from=4),
    ),
    "aortic_gradient": BuiltIn(
        "mmHg",
        "mean pressure drop across the aortic valve during forward flow",
        label="Mean aortic gradient",
        row=Row(Group.VALVES, notable_from=8),
    ),
    "ejection_fraction": BuiltIn(
        "%", "stroke volume over end-diastolic volume", label="Ejection fraction", row=_LISTED
    ),
    "ejection_time": BuiltIn(
        "s",
        "duration of forward aortic flow; in a recording, from foot to clear notch",
        label="Ejection time",
        display_unit="ms",
        row=_LISTED,
    ),
    "peak_aortic_flow": BuiltIn("mL s-1", "highest flow through the aortic valve", label="Peak aortic flow"),
    "cardiac_output": BuiltIn(
        "L min-1", "forward stroke volume over the preceding interval", label="Cardiac output", row=_COMPARED
    ),
    "mean_left_atrial_pressure": BuiltIn(
        "mmHg",
        "mean left atrial pressure of the beat",
        label="Left atrial pressure",
        mean_over="time",
        row=_COMPARED,
    ),
    "mean_right_atrial_pressure": BuiltIn(
        "mmHg", "mean right atrial pressure of the beat", label="Right atrial pressure", mean_over="time"
    ),
    "mean_pulmonary_pressure": BuiltIn(
        "mmHg",
        "mean pulmonary sinus pressure of the beat",
        label="Mean pulmonary pressure",
        mean_over="time",
        row=Row(Group.CIRCULATION, only_as_subject=True),
    ),
    "pulmonary_systolic_pressure": BuiltIn(
        "mmHg", "highest pulmonary sinus pressure of the beat", label="Pulmonary systolic pressure"
    ),
    "pulmonary_diastolic_pressure": BuiltIn(
        "mmHg", "lowest pulmonary sinus pressure before the pulse", label="Pulmonary diastolic pressure"
    ),
    "rate_pressure_product": BuiltIn(
        "mmHg min-1",
        "peripheral systolic pressure over the preceding interval",
        label="Rate-pressure product",
        row=_COMPARED,
    ),
    "stroke_work": BuiltIn("J", "area of the left ventricular pressure-volume loop", label="Stroke work"),
    "pressure_volume_area": BuiltIn(
        "J",
        "stroke work plus the potential energy left at end-systole",
        label="Pressure-volume area",
        row=_LISTED,
    ),
    **{
        f"{symbol}_{chamber}_{instant}": BuiltIn(
            units, f"end-{when} {name} {quantity}", label=f"{chamber.upper()} end-{when} {quantity}"
        )
        for chamber, name in _CHAMBERS.items()
        for symbol, (units, quantity) in _QUANTITIES.items()
        for instant, when in (("ed", "diastolic"), ("es", "systolic"))
    },
    "p_lv_closure": BuiltIn(
        "mmHg", "left ventricular pressure as the mitral valve shuts", label="LV pressure at mitral closure"
    ),
    "p_rv_closure": BuiltIn(
        "mmHg",
        "right ventricular pressure as the tricuspid valve shuts",
        label="RV pressure at tricuspid closure",
    ),
    "pericardial_pressure": BuiltIn(
        "mmHg",
        "mean pericardial pressure of the beat",
        label="Pericardial pressure",
        mean_over="time",
        needs=(Feature.PERICARDIUM,),
    ),
    "relaxation_tau": BuiltIn(
        "s",
        "time constant of the isovolumic fall of left ventricular pressure (Weiss)",
        label="Relaxation time constant τ",
        display_unit="ms",
        needs=_ADULT_HEART,
    ),
    "isovolumic_contraction_time": BuiltIn(
        "s",
        "from the end of mitral inflow to the start of ejection",
        label="Isovolumic contraction time",
        display_unit="ms",
        needs=_ADULT_HEART,
    ),
    "isovolumic_relaxation_time": BuiltIn(
        "s",
        "from the end of ejection to the start of mitral inflow",
        label="Isovolumic relaxation time",
        display_unit="ms",
        needs=_ADULT_HEART,
    ),
    "e_lv_max": BuiltIn("mmHg mL-1", "peak left ventricular elastance", label="Peak LV elastance"),
    "bounded": BuiltIn(
        "",
        "whether the law of contractility or of timing was held at its bound",
        label="Bounded",
        display_unit="%",
    ),
    "blood_volume": BuiltIn(
        "mL", "blood in all compartments at the end of the beat", label="Blood volume", mean_over="time"
    ),
}

_CONTROL = {
    "pooled_volume": BuiltIn(
        "mL",
        "blood that gravity holds in the lower body",
        label="Pooled volume",
        mean_over="time",
        needs=(Feature.POSTURE,),
    ),
    "tilt_angle": BuiltIn(
        "degree",
        "posture: 0 is supine, positive is head-up",
        label="Tilt angle",
        mean_over="time",
        needs=(Feature.POSTURE,),
    ),
    "carotid_pressure": BuiltIn(
        "mmHg",
        "mean pressure at the height of the carotid sinus",
        label="Carotid pressure",
        mean_over="time",
        needs=(Feature.POSTURE, Feature.REFLEX),
    ),
    "autonomic_tone": BuiltIn(
        "1",
        "sympathetic activity, 0 to 1; 0.5 at the set point",
        label="Sympathetic tone",
        mean_over="time",
        needs=(Feature.REFLEX,),
    ),
}

OXYGEN_USE = {
    "oxygen_use": BuiltIn(
        "mL", "oxygen that the left ventricle uses in the beat (Suga)", label="LV oxygen use in a beat"
    ),
    "tension_time_index": BuiltIn(
        "mmHg s", "integral of left ventricular pressure over systole", label="Tension time index"
    ),
    "buckberg_index": BuiltIn(
        "1",
        "integral of aortic less ventricular pressure over diastole, over the tension-time index",
        label="Buckberg index",
        row=Row(Group.CORONARY, compared=True),
    ),
}

LOAD = {
    "met": BuiltIn(
        "1", "load of exercise, in MET", label="Load in MET", mean_over="time", row=Row(Group.LOAD)
    ),
    "oxygen_uptake": BuiltIn(
        "mL min-1",
        "oxygen that the body needs for that load, which it follows with a lag",
        label="Oxygen uptake",
        mean_over="time",
    ),
}

_OXYGEN_SUPPLY = {
    "oxygen_supply": BuiltIn(
        "mL min-1",
        "the most oxygen that the output of the 20 s around could deliver",
        label="Oxygen supply",
        mean_over="time",
    ),
    "unmet_load": BuiltIn(
        "",
        "whether there is a load, and the body needs more oxygen than that",
        label="Time with the load unmet",
        mean_over="time",
        display_unit="%",
        row=Row(Group.LOAD, notable_from=0.005),
    ),
}

BRAIN = {
    "cerebral_flow": BuiltIn(
        "mL s-1",
        "mean cerebral blood flow of the beat",
        label="Cerebral blood flow",
        mean_over="time",
        row=Row(Group.BRAIN, compared=True),
    ),
    "distal_flow": BuiltIn(
        "mL s-1",
        "mean flow of the beat through the left middle distal district",
        label="Distal cerebral flow",
        mean_over="time",
        row=Row(Group.BRAIN),
        sd_row=Row(Group.BRAIN, compared=True),
    ),
    "hypoperfused": BuiltIn(
        "",
        "whether the distal flow is below the threshold of hypoperfusion",
        label="Hypoperfused beats",
        is_plural=True,
        display_unit="%",
        row=Row(Group.BRAIN, compared=True),
    ),
}

BEAT = {
    **_RHYTHM,
    **_CIRCULATION,
    **_CONTROL,
    **OXYGEN_USE,
    **LOAD,
    **_OXYGEN_SUPPLY,
    **BRAIN,
    "hypoperfusion_threshold": BuiltIn(
        "mL s-1", "distal flow below which the beat is hypoperfused", label="Hypoperfusion threshold"
    ),
    **RECORDED_BEAT,
}


def _waveform(units: str, meaning: str, *, label: str = "", on_request: bool = False) -> BuiltIn:
    """Declare a waveform. Its label is its meaning, unless it has a shorter one."""
    return BuiltIn(units, meaning, label=label or capitalised(meaning), on_request=on_request)


def _left_and_right(
    symbol: str, units: str, meaning: str, *, left_label: str = "", on_request: bool = False
) -> dict[str, BuiltIn]:
    """Declare a waveform on both sides of the brain. Figures show the left, which may have a shorter label."""
    return {
        f"{symbol}_left": _waveform(units, f"left {meaning}", label=left_label, on_request=on_request),
        f"{symbol}_right": _waveform(units, f"right {meaning}", on_request=on_request),
    }


CIRCULATION_WAVES = {
    **{
        f"{symbol}_{chamber}": _waveform(units, f"{name} {quantity}")
        for symbol, (units, quantity) in _QUANTITIES.items()
        for chamber, name in _CHAMBERS.items()
    },
    "p_sas": _waveform("mmHg", "aortic sinus pressure", label="Aortic pressure"),
    "p_sat": _waveform("mmHg", "systemic arterial pressure"),
    "p_svn": _waveform("mmHg", "systemic venous pressure"),
    "p_pas": _waveform("mmHg", "pulmonary sinus pressure"),
    "p_pat": _waveform("mmHg", "pulmonary arterial pressure"),
    "p_pvn": _waveform("mmHg", "pulmonary venous pressure"),
    "p_peri": _waveform("mmHg", "pericardial pressure", on_request=True),
    **{f"q_{valve}": _waveform("mL s-1", f"{name} valve flow") for valve, name in _VALVES.items()},
    **{
        f"theta_{valve}": _waveform("rad", f"{name} leaflet angle", on_request=True)
        for valve, name in _VALVES.items()
    },
}

CEREBRAL_WAVES = {
    "p_a": _waveform(
        "mmHg", "arterial pressure at the entrance of the brain", label="Systemic arterial pressure"
    ),
    **_left_and_right(
        "p_mca", "mmHg", "middle cerebral artery pressure", left_label="Middle cerebral pressure"
    ),
    **_left_and_right("p_dm", "mmHg", "middle distal district pressure", left_label="Distal pressure"),
    **_left_and_right("q_ica", "mL s-1", "internal carotid artery flow", left_label="Internal carotid flow"),
    **_left_and_right("q_mca", "mL s-1", "middle cerebral artery flow", left_label="Middle cerebral flow"),
    **_left_and_right("q_dm", "mL s-1", "middle distal district flow", left_label="Distal flow"),
    **_left_and_right("q_aca", "mL s-1", "anterior cerebral artery flow (A2)", on_request=True),
    **_left_and_right("q_pca", "mL s-1", "posterior cerebral artery flow (P2)", on_request=True),
    **_left_and_right(
        "q_pcoa", "mL s-1", "posterior communicating artery flow, back to front", on_request=True
    ),
    "q_ba": _waveform("mL s-1", "basilar artery flow"),
    "q_acoa": _waveform("mL s-1", "anterior communicating artery flow, right to left", on_request=True),
    "q_cbf": _waveform("mL s-1", "total cerebral blood flow"),
    "q_pv": _waveform(
        "mL s-1", "flow from the cerebral capillaries to the veins", label="Capillary-venous flow"
    ),
    "p_c": _waveform("mmHg", "cerebral capillary pressure", label="Capillary pressure"),
    "p_v": _waveform("mmHg", "cerebral venous pressure", on_request=True),
    "p_ic": _waveform("mmHg", "intracranial pressure"),
}

SIGNAL_WAVES = {
    "ecg": RECORDED_WAVES["ecg"],
    "p_peripheral": _waveform("mmHg", "peripheral arterial pressure", on_request=True),
    "ppg": _waveform("1", "photoplethysmogram", label="PPG", on_request=True),
}

TIME = {
    "time": BuiltIn("s", "time", label="Time", summarised=False),
    **CIRCULATION_WAVES,
    **CEREBRAL_WAVES,
    **SIGNAL_WAVES,
    **RECORDED_WAVES,
}

CATALOGUE = {"impulse": IMPULSE, "activation": ACTIVATION, "beat": BEAT, "time": TIME}
"""The variables over each dimension."""

DIMENSION_OF = {name: dimension for dimension, variables in CATALOGUE.items() for name in variables}
DECLARED = IMPULSE | ACTIVATION | BEAT | TIME
