"""The ECG and the pulse waves. They are made only if `output.variables` names them."""

from desim.scenario.parameters import Section, parameter

LOWEST_RATE_HZ = 50


class Signals(Section):
    """The shape and the noise of `ecg`, `p_peripheral` and `ppg`. A level of noise is its root mean square."""

    # The shape of the ECG
    r_mv: float = parameter(1.0, 0.1, 4, "mV", "height of the R wave")
    q_mv: float | None = parameter(None, 0, 4, "mV", "depth of the Q wave; 0.08 of the R wave if unset")
    s_mv: float | None = parameter(None, 0, 4, "mV", "depth of the S wave; 0.22 of the R wave if unset")
    qrs_ms: float = parameter(90.0, 60, 180, "ms", "width of a conducted beat's QRS complex")
    left_bundle_ms: float = parameter(
        0.0, 0, 80, "ms", "added to it by a slow left bundle, which notches the R wave and inverts the T wave"
    )
    right_bundle_ms: float = parameter(
        0.0, 0, 80, "ms", "added to it by a slow right bundle, which gives a late, wide S wave"
    )
    wide_qrs_ms: float = parameter(140.0, 100, 220, "ms", "width of a ventricular ectopic or a paced beat")
    ectopic_angle_deg: float = parameter(
        0.0, -180, 180, "degree", "turns a ventricular ectopic: upright at 0, biphasic at 90, inverted at 180"
    )
    p_mv: float = parameter(0.12, 0, 0.5, "mV", "height of the P wave, and of flutter waves")
    p_ms: float = parameter(100.0, 40, 200, "ms", "width of the P wave")
    st_mv: float = parameter(0.0, -0.5, 0.5, "mV", "shift of a conducted beat's ST segment")
    t_mv: float = parameter(0.25, -1, 1.5, "mV", "height of a conducted beat's T wave")
    t_width: float = parameter(1.0, 0.5, 1.6, "", "factor on the width of the T wave")
    qt_scale: float = parameter(1.0, 0.7, 1.5, "", "factor on the QT interval")
    f_wave_uv: float = parameter(40.0, 0, 300, "uV", "amplitude of the f-waves")
    breathing_hz: float = parameter(
        0.25, 0.05, 1, "Hz", "rate at which breathing moves the height of the beats"
    )
    breathing_share: float = parameter(0.04, 0, 0.5, "", "share of their height by which it moves them")
    polarity: float = parameter(1.0, -1, 1, "", "the lead is upside down if this is negative")
    ecg_high_pass_hz: float = parameter(0.0, 0, 3, "Hz", "the recorder's high-pass filter; 0 for none")

    # Its noise
    baseline_wander_uv: float = parameter(25.0, 0, 2000, "uV", "noise of the ECG under 0.5 Hz")
    muscle_uv: float = parameter(8.0, 0, 1000, "uV", "its noise above 15 Hz")
    mains_uv: float = parameter(0.0, 0, 1000, "uV", "its hum")
    mains_hz: float = parameter(50.0, 16, 60, "Hz", "frequency of that hum")
    motion_uv: float = parameter(0.0, 0, 2000, "uV", "its noise from 1 to 10 Hz, which comes in bursts")
    electrode_uv: float = parameter(0.0, 0, 1000, "uV", "its steady noise in that band")

    # The shape of the pulses. `validation/calibrations/pulse_shapes.py` fits all but the delays.
    artery_hz: float = parameter(4.4, 2, 12, "Hz", "resonance of the arteries from the aorta to the wrist")
    artery_damping: float = parameter(0.28, 0.1, 2, "", "its damping; less gives a deeper dicrotic notch")
    steepening_ms: float = parameter(
        26.0, 0, 200, "ms", "lead of the pulse on that way, for a steep upstroke"
    )
    reflection: float = parameter(0.19, 0, 0.6, "", "share of the pulse that returns from the lower body")
    reflection_ms: float = parameter(160.0, 80, 500, "ms", "how much later it reaches the wrist")
    finger_lag_ms: float = parameter(67.0, 5, 500, "ms", "time constant with which the finger fills")
    ppg_high_pass_hz: float = parameter(0.3, 0.02, 2, "Hz", "the high-pass filter of the PPG's device")
    pulse_delay_ms: float = parameter(60.0, 0, 500, "ms", "from the aorta to the arterial line")
    ppg_delay_ms: float = parameter(30.0, 0, 1500, "ms", "from there to the PPG; monitors add 300 to 1,000")

    # Their noise
    pressure_noise_mmhg: float = parameter(0.0, 0, 20, "mmHg", "white noise of the arterial line")
    ppg_noise: float = parameter(0.0, 0, 10, "", "white noise of the PPG, whose usual pulse is about 1")
    ppg_wander: float = parameter(0.0, 0, 10, "", "its noise under 0.5 Hz")
    ppg_motion: float = parameter(
        0.0, 0, 10, "", "its noise from 1 to 10 Hz, in the same bursts as the ECG's"
    )
