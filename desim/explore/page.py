"""The live page: its controls, and what each release of one does."""

import io
import sys
from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from desim.analysis.summaries import overall_statistics
from desim.common.errors import DesimError
from desim.explore.chart_data import ExploredRun, chart_data_of
from desim.explore.charts import Charts
from desim.explore.controls import RATE, RHYTHMS, SLIDERS, labelled_stops, slider_label
from desim.explore.lessons import LESSONS
from desim.explore.patient import USUAL_RATES, ControlState, ExploredPatient, HeldValue
from desim.explore.readout import TABLE_STYLE, alarm_of, alert_html, brief_cause, lesson_html, numbers_table
from desim.results.dataset import beat_variables
from desim.runs.running import run

_FAST_AF_BPM = 150.0
_CONTROL_LAYOUT: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 10)}
_SPACE_ABOVE_HEADING_PX = 8
_LOCKED_LOOK = {"opacity": "0.7"}  # Panel applies it twice: to a slider's frame, and to its parts
_FREE_LOOK = {"opacity": "1"}
_NO_LESSON = "No lesson"
_LESSON_CHOICES = [_NO_LESSON, *LESSONS]
_WRAPPING_STYLE = ".bk-input-group { flex-wrap: wrap; gap: 2px 10px }"
_CAUTION = "Numbers are means over a minute; in AF they vary by a few per cent by chance. Not for clinical decisions."


class Page:
    """One visitor's page. `view` is what Panel shows."""

    def __init__(self, patient: ExploredPatient) -> None:
        """Make the controls and the charts, and run the patient as its scenario has it."""
        if "ipykernel" in sys.modules and pn.state.curdoc is None:
            pn.extension(inline=True)  # so that a notebook needs no internet either
        self._patient = patient
        self._charts = Charts()
        self._run: ExploredRun | None = None
        self._baseline_run: ExploredRun | None = None
        self._statistics: dict[str, float] = {}
        self._baseline_statistics: dict[str, float] = {}
        self._run_count = 0
        self._is_setting_controls = False
        """True while the page itself moves the controls, which must not start a run for each."""
        self._values_under_hold: dict[str, float] = {}
        """The user's own values of the sliders that show what an intervention holds them at."""

        self.rhythm = pn.widgets.RadioButtonGroup(
            options={words: name for name, words in RHYTHMS.items()},
            value=patient.start.rhythm,
            **_CONTROL_LAYOUT,
        )
        self.sliders = {key: _new_slider(key, value) for key, value in patient.start.values.items()}
        self.interventions = pn.widgets.CheckBoxGroup(**_CONTROL_LAYOUT)
        self.one_beat = pn.widgets.Toggle(label="One beat")
        self.lessons = pn.widgets.RadioBoxGroup(
            options=_LESSON_CHOICES, inline=True, stylesheets=[_WRAPPING_STYLE], **_CONTROL_LAYOUT
        )
        self.lesson_text = pn.pane.HTML(sizing_mode="stretch_width", margin=(0, 10))
        self.message = pn.pane.HTML(sizing_mode="stretch_width", css_classes=["message"], margin=(0, 10))
        self.table = pn.pane.HTML(
            stylesheets=[TABLE_STYLE], css_classes=["numbers"], sizing_mode="stretch_width"
        )
        self.download = pn.widgets.FileDownload(
            callback=self._scenario_file, filename="explored.toml", label="Download scenario"
        )

        self.rhythm.param.watch(lambda _: self._on_rhythm_chosen(), "value")
        self.interventions.param.watch(lambda _: self._on_intervention_ticked(), "value")
        self.lessons.param.watch(lambda _: self._on_lesson_chosen(), "value")
        self.one_beat.param.watch(lambda _: self._redraw_both_runs(), "value")
        for slider in self.sliders.values():
            slider.param.watch(lambda _: self._run_and_draw(), "value_throttled")
        self.view = self._layout()
        self.set_controls(patient.start)

    @property
    def state(self) -> ControlState:
        """What the user has chosen, even for a slider that shows the value that something holds it at."""
        shown_values = {key: slider.value for key, slider in self.sliders.items()}
        values = shown_values | self._values_under_hold
        return ControlState(self.rhythm.value, values, tuple(self.interventions.value))

    def set_controls(self, state: ControlState) -> None:
        """Set all the controls to a state, and then run once. An intervention that cannot act there is unticked.

        A slider whose key an intervention sets is held: it shows that value, and gets the state's own back later.
        """
        offered = self._patient.offered_interventions(state.rhythm)
        state = state._replace(interventions=tuple(name for name in state.interventions if name in offered))
        held = self._patient.held_sliders(state)
        self._values_under_hold = {key: state.values[key] for key in held}
        with pn.io.hold():  # the browser gets all the changes at once
            self._is_setting_controls = True
            self.rhythm.value = state.rhythm
            for key in self.sliders:
                self._set_slider(key, state, held.get(key))
            self.interventions.param.update(
                options={self._patient.interventions[name].label: name for name in offered},
                value=list(state.interventions),
            )
            self._is_setting_controls = False
            self._run_and_draw()

    def _set_slider(self, key: str, state: ControlState, held: HeldValue | None) -> None:
        """Show a slider at its value in `state`, or locked at the value that something else holds it at."""
        value = held.value if held else state.values[key]
        start_value = self._patient.start.values[key]
        stiff_value = self._patient.stiff_heart.get(key, start_value)
        options = {}
        for label, stop in labelled_stops(key, start_value, stiff_value, value).items():
            if held and stop == value:
                options[f"{label}, set by {escape(held.cause)}"] = stop
            else:
                options[label] = stop
        slider = self.sliders[key]
        if options != slider.options:
            slider.disabled = False  # Panel gives new options of a disabled slider a track of two stops
            slider.param.update(options=options, value=value)
        is_locked = held is not None or not self._patient.slider_has_effect(key, state.rhythm)
        slider.param.update(value=value, disabled=is_locked, styles=_LOCKED_LOOK if is_locked else _FREE_LOOK)

    def _set_rhythm_and_sliders(self, rhythm: str, values: dict[str, float]) -> None:
        """Choose a rhythm and move some sliders to `values`, leave all other controls as they are, and run."""
        state = self.state
        self.set_controls(state._replace(rhythm=rhythm, values=state.values | values))

    def _on_intervention_ticked(self) -> None:
        """Show what the ticked interventions do to the sliders, and run."""
        if not self._is_setting_controls:
            self.set_controls(self.state)

    def _on_rhythm_chosen(self) -> None:
        """Give a newly chosen rhythm its usual rate, or the scenario's rate if it is the scenario's rhythm, and run."""
        if self._is_setting_controls:
            return
        rhythm = self.rhythm.value
        start = self._patient.start
        rates = USUAL_RATES | {start.rhythm: start.values[RATE]}
        values = {}
        if rhythm in rates:
            values[RATE] = rates[rhythm]
        self._set_rhythm_and_sliders(rhythm, values)

    def _run_and_draw(self) -> None:
        """Run the present state of the controls and draw it, or else say why it cannot be run."""
        if self._is_setting_controls:
            return
        alert: str | None
        try:
            scenario = self._patient.scenario(self.state)
            result = run(scenario, engine="compiled")
        except DesimError as error:
            self._statistics = {}
            self._run = None
            alert = f"This cannot be run: {brief_cause(error)} Move the control back."
        else:
            self._statistics = overall_statistics(beat_variables(result))
            circulation = scenario.setups[0].circulation
            assert circulation
            self._run = ExploredRun(result, circulation)
            alert = alarm_of(self._statistics)
        self._run_count += 1
        with pn.io.hold():
            self._charts.show_present(chart_data_of(self._run, one_beat=self.one_beat.value))
            self.message.object = alert_html(alert)
            self._update_table()

    def _keep_as_baseline(self) -> None:
        """Leave a grey copy of the present charts and numbers, to compare later runs with."""
        self._baseline_statistics = self._statistics
        self._baseline_run = self._run
        self._charts.show_baseline(chart_data_of(self._run, one_beat=self.one_beat.value))
        self._update_table()

    def _redraw_both_runs(self) -> None:
        """Draw the present run and the baseline as one beat or as a strip, whichever is chosen."""
        one_beat = self.one_beat.value
        with pn.io.hold():
            self._charts.set_time_axis(one_beat=one_beat)
            self._charts.show_present(chart_data_of(self._run, one_beat=one_beat))
            self._charts.show_baseline(chart_data_of(self._baseline_run, one_beat=one_beat))

    def _on_lesson_chosen(self) -> None:
        """Keep a lesson's first state as the baseline, set the controls to its second, and say what to look at."""
        title = self.lessons.value
        if title == _NO_LESSON:
            self.lesson_text.object = ""
            return
        lesson = LESSONS[title]
        start_values = self._patient.start.values
        with pn.io.hold():
            self._charts.reset_axes()
            self.set_controls(lesson.before._replace(values=start_values | lesson.before.values))
            self._keep_as_baseline()
            self.set_controls(lesson.after._replace(values=start_values | lesson.after.values))
            self.one_beat.value = lesson.shows_one_beat
            self.lesson_text.object = lesson_html(title, lesson.text)

    def _reset(self) -> None:
        """Set the controls back to the scenario's values, and forget the baseline and any lesson."""
        self._baseline_statistics = {}
        self._baseline_run = None
        self._charts.show_baseline(chart_data_of(None, one_beat=False))
        self._charts.reset_axes()
        self.lessons.value = _NO_LESSON
        self.set_controls(self._patient.start)

    def _update_table(self) -> None:
        self.table.object = numbers_table(self._statistics, self._baseline_statistics, self._run_count)

    def _scenario_file(self) -> io.BytesIO:
        """Return the TOML file of the scenario that the controls stand for, or of a comment on why there is none."""
        try:
            text = self._patient.scenario(self.state).to_toml()
        except DesimError as error:
            cause_on_one_line = " ".join(brief_cause(error).split())
            text = f"# These settings are no scenario: {cause_on_one_line}\n"
        return io.BytesIO(text.encode())

    def _layout(self) -> Any:
        """Return the whole page: the title, the buttons, and the results beside the controls."""
        title = f'<h2 style="margin: 0">{escape(self._patient.title)}</h2>'
        notes = escape(" ".join([*self._patient.notes, _CAUTION]))
        return pn.Column(
            _heading(title + notes),
            self._button_row(),
            *self._lesson_rows(),
            pn.FlexBox(self._results_column(), self._controls_column()),
            sizing_mode="stretch_width",
        )

    def _button_row(self) -> Any:
        """Return the buttons for a stiff heart, fast AF, the baseline, one beat, a reset and the download."""
        start_rhythm = self._patient.start.rhythm
        can_stiffen = all(
            self._patient.slider_has_effect(key, start_rhythm) for key in self._patient.stiff_heart
        )
        stiff_at_rest = self._patient.stiff_heart | {RATE: USUAL_RATES["sinus"]}
        return pn.FlexBox(
            _button("Stiff heart", lambda: self._set_rhythm_and_sliders("sinus", stiff_at_rest), can_stiffen),
            _button("Keep as baseline", self._keep_as_baseline),
            _button("Fast AF", lambda: self._set_rhythm_and_sliders("af", {RATE: _FAST_AF_BPM})),
            self.one_beat,
            _button("Reset", self._reset),
            self.download,
        )

    def _lesson_rows(self) -> list[Any]:
        """Return the choice of lessons, and the chosen one's text. What they say holds for one patient."""
        if not self._patient.is_typical:
            return []
        return [self.lessons, self.lesson_text]

    def _results_column(self) -> Any:
        """Return the column with any alarm and the strips, above the numbers, the loop and the intervals."""
        strips = [_chart_pane(chart) for chart in self._charts.strips]
        lower_row = pn.FlexBox(
            _flexible_column(self.table, flex="1 1 350px"),
            _flexible_column(_chart_pane(self._charts.loop), flex="2 1 300px"),
            _flexible_column(_chart_pane(self._charts.intervals), flex="1 1 230px"),
        )
        return _flexible_column(self.message, *strips, lower_row, flex="4 1 560px")

    def _controls_column(self) -> Any:
        """Return the column with the rhythms, the sliders under their headings, and the interventions."""
        controls = []
        for group in dict.fromkeys(slider.group for slider in SLIDERS.values()):
            controls.append(_heading(f"<b>{group}</b>"))
            if group == SLIDERS[RATE].group:
                controls.append(self.rhythm)
            controls += [self.sliders[key] for key, slider in SLIDERS.items() if slider.group == group]
        controls += [_heading("<b>Interventions</b>"), self.interventions]
        return _flexible_column(*controls, flex="1 1 280px")


def _new_slider(key: str, value: float) -> Any:
    """Return the slider of a scenario key, standing at `value`. Its CSS class is the last part of the key."""
    return pn.widgets.DiscreteSlider(
        label=slider_label(key),
        options=labelled_stops(key, value),
        value=value,
        css_classes=[key.rpartition(".")[2]],
        **_CONTROL_LAYOUT,
    )


def _button(label: str, action: Callable[[], None], is_enabled: bool = True) -> Any:
    """Return a button that calls `action` when it is clicked."""
    return pn.widgets.Button(label=label, on_click=lambda _: action(), disabled=not is_enabled)


def _heading(html: str) -> Any:
    """Return a pane of HTML with some space above it."""
    return pn.pane.HTML(html, margin=(_SPACE_ABOVE_HEADING_PX, 10, 0, 10), sizing_mode="stretch_width")


def _chart_pane(chart: Any) -> Any:
    """Return a pane in which a Bokeh chart takes the whole width."""
    return pn.pane.Bokeh(chart, sizing_mode="stretch_width", margin=(0, 5))


def _flexible_column(*parts: Any, flex: str) -> Any:
    """Return a column that shares the width of a row, and wraps on a phone. `flex` is the CSS property."""
    return pn.Column(*parts, sizing_mode="stretch_width", styles={"flex": flex, "min-width": "0"})
