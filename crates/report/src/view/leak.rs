//! A leak verdict, with each method's evidence.

use results::Mode;
use results::leak::{
    Change, Details, Estimate, Estimates, Evidence, Leak, Prediction, Score, Section, SoundChange,
    Statistic, WaveSpeed,
};
use rig::Units;

use super::analysis::spectrogram;
use super::{Shown, Text, figures, shown};

pub(super) fn percent(fraction: impl Into<Option<f64>>) -> String {
    format!(
        "{} %",
        shown(fraction.into().map(|fraction| 100.0 * fraction), 3)
    )
}

fn place(leak: &Leak, units: &Units) -> Option<String> {
    // Rounded outwards, so that the interval shown is never narrower than it is.
    let position = leak.position_m?;
    let interval = leak.interval_m.unwrap_or_default();
    let unit = Shown::of("m", units);
    let low = (10.0 * unit.express(interval.low)).floor();
    let high = (10.0 * unit.express(interval.high)).ceil();
    Some(format!(
        " at {:.1} {unit} ({:.1} to {:.1})",
        unit.express(position),
        low / 10.0,
        high / 10.0
    ))
}

pub(super) fn in_brief(leak: &Leak, units: &Units) -> String {
    let size = leak
        .flow_fraction
        .map(|fraction| format!(" {}", percent(fraction)));
    format!(
        "LEAK{}{}",
        size.unwrap_or_default(),
        place(leak, units).unwrap_or_default()
    )
}

/// Why it cannot tell.
fn reason(check: &Evidence) -> &str {
    check.reason.as_deref().unwrap_or_default()
}

/// With a full stop, unless it is a question.
fn ended(text: &str) -> String {
    format!("{text}{}", if text.ends_with('?') { "" } else { "." })
}

fn in_full(leak: &Leak, units: &Units) -> String {
    let interval = leak.flow_fraction_interval.unwrap_or_default();
    let [low, high] = [interval.low, interval.high].map(percent);
    let size = leak
        .flow_fraction
        .map(|size| format!(", losing {} of the flow ({low} to {high})", percent(size)));
    let unit = Shown::of("kg/s", units);
    let size = size.or(leak
        .mass_flow_kg_per_s
        .map(|flow| format!(", losing about {} {unit}", unit.figures(flow, 2))));
    let until = leak
        .end_s
        .map_or(String::new(), |end| format!(" to {end:.0} s"));
    let until = until
        + &leak
            .grew_until_s
            .map_or(String::new(), |end| format!(", growing until {end:.0} s,"));
    let intervals = if size.is_some() || place(leak, units).is_some() {
        " Intervals are 95 %."
    } else {
        ""
    };
    let unknown = leak
        .reason
        .as_ref()
        .map_or(String::new(), |reason| format!(" ({reason})"));
    let start = figures(leak.start_s, if leak.start_s < 1e3 { 3 } else { 6 });
    format!(
        "LEAK from {start} s{until}{}{}{unknown}.{intervals}\n",
        place(leak, units).unwrap_or_default(),
        size.unwrap_or_default()
    )
}

pub(super) fn details(check: &Evidence, units: &Units) -> Text {
    let mut lines = match (check.leaks.as_deref(), check.detectable_fraction) {
        (None, _) => format!("Cannot tell: {}\n", ended(reason(check))),
        (Some([]), None) => "No new leak.\n".to_owned(),
        (Some([]), Some(least)) => {
            format!(
                "No new leak. One of {} of the flow, midway along the line, would have shown.\n",
                percent(least)
            )
        }
        (Some(leaks), _) => leaks.iter().map(|leak| in_full(leak, units)).collect(),
    };
    for needed in check.details.recording_needed.iter().flatten() {
        let size = percent(needed.flow_fraction);
        lines += &match needed.each_side_s {
            Some(seconds) => format!(
                "A leak of {size} needs about {:.0} min of baseline, and as long again after it.\n",
                (seconds / 60.0).ceil()
            ),
            None => format!(
                "A leak of {size} is too small for these sensors, however long the record.\n"
            ),
        };
    }
    lines.extend(
        check
            .contradictions
            .iter()
            .map(|text| format!("CONTRADICTION: {text}.\n")),
    );
    lines.extend(
        check
            .details
            .wave_speed
            .iter()
            .map(|speed| wave_speed(speed, units)),
    );
    lines.extend(
        check
            .notes
            .iter()
            .map(|note| format!("Note: {}\n", ended(note))),
    );
    lines.extend(
        check
            .score
            .iter()
            .chain(&check.later_scores)
            .map(|later| score(later, units)),
    );
    let own = [observer, sections, predictions].map(|table| table(&check.details, units));
    let tables = [changes(&check.details), methods(&check.methods, units)]
        .into_iter()
        .chain(own)
        .chain([components, sounds].map(|table| table(&check.details)));
    Text::from(lines).with_parts(tables)
}

fn wave_speed(speed: &WaveSpeed, units: &Units) -> String {
    let unit = Shown::of("m/s", units);
    format!(
        "Measured from {}: wave_speed = \"{} {unit}\", wave_speed_uncertainty = \"{} %\".\n",
        speed.source,
        unit.figures(speed.m_per_s, 4),
        figures(100.0 * speed.uncertainty, 2)
    )
}

/// The likeliest explanation of each change, and its nearest rival.
fn changes(details: &Details) -> Text {
    let row = |change: &Change| {
        let rival = |index: usize| {
            change.rivals.get(index).map_or(String::new(), |rival| {
                format!("{} (χ² {:.0})", rival.text, rival.chi_squared)
            })
        };
        let when = format!(
            "{} {:.0} s",
            if change.gradual { "slowly from" } else { "at" },
            change.start_s
        );
        if change.explained {
            vec![when, rival(0), rival(1)]
        } else {
            vec![when, "nothing fits".to_owned(), rival(0)]
        }
    };
    Text::table(
        &["change", "best explanation", "next best"],
        details.changes.iter().flatten().map(row),
    )
}

fn score(score: &Score, units: &Units) -> String {
    let false_alarm = if score.false_alarm == Some(true) {
        " A leak was reported that the valve did not make."
    } else {
        ""
    };
    let Some(opened) = score.opened_s else {
        return format!("The leak valve stayed shut.{false_alarm}\n");
    };
    let outcome = match score.detected {
        Some(true) => {
            let unit = Shown::of("m", units);
            let error = score
                .position_error_m
                .map(|error| unit.express(error.abs()));
            let error = error.map_or(String::new(), |error| {
                format!(", {error:.2} {unit} from the valve")
            });
            match (score.delay_s, score.start_error_s) {
                (Some(delay), _) => format!(": the alarm came after {delay:.1} s{error}"),
                (None, Some(late)) => {
                    format!(": found afterwards, with its start at {late:+.1} s{error}")
                }
                (None, None) => format!(": found{error}"),
            }
        }
        Some(false) => ": MISSED".to_owned(),
        None => String::new(),
    };
    let name = score
        .valve
        .as_ref()
        .filter(|name| *name != "leak_valve")
        .map_or(String::new(), |name| format!(" {name}"));
    format!(
        "The leak valve{name} opened to {} at {opened:.1} s{outcome}.{false_alarm}\n",
        percent(score.opening)
    )
}

fn methods(methods: &[Evidence], units: &Units) -> Text {
    let row = |method: &Evidence| {
        let finding = |leak: &Leak| format!("{} from {:.1} s", in_brief(leak, units), leak.start_s);
        let evidence = match (method.leaks.as_deref(), method.detectable_fraction) {
            (None, _) => format!(
                "{}: {}",
                if method.declined {
                    "declines"
                } else {
                    "cannot tell"
                },
                reason(method)
            ),
            (Some([]), None) => "no leak".to_owned(),
            (Some([]), Some(least)) => format!("no leak above {}", percent(least)),
            (Some(leaks), _) => leaks.iter().map(finding).collect::<Vec<_>>().join("; "),
        };
        vec![method.method.clone(), evidence]
    };
    Text::table(&["method", "evidence"], methods.iter().map(row))
}

fn observer(details: &Details, units: &Units) -> Text {
    let Some(line) = &details.line else {
        return Text::default();
    };
    let mut lines = Text::default()
        + format!(
            "The baseline shows {} flow, with the gas {} times as fast as the liquid and {} times the usual friction.\n\
         The outlet's meters differ from the inlet's by {:+.2} % for gas and {:+.2} % for liquid.\n",
            line.regime,
            figures(line.slip_ratio, 3),
            figures(line.friction_multiplier, 3),
            100.0 * line.gas_meter_bias,
            100.0 * line.liquid_meter_bias,
        );
    let [length, unit] = ["m", "kg/s"].map(|si| Shown::of(si, units));
    let row = |estimate: &Estimate| {
        let [gas, liquid] =
            [estimate.gas_kg_per_s, estimate.liquid_kg_per_s].map(|flow| unit.figures(flow, 3));
        vec![
            format!("{:.0}", estimate.time_s),
            format!("{:.1}", length.express(estimate.position_m)),
            gas,
            liquid,
        ]
    };
    for estimates in details.estimates.iter().flatten() {
        if let Estimates::Observer(fit) = estimates
            && fit.converged
        {
            lines += "\n";
            lines += Text::table(
                &[
                    "record up to, s",
                    &length.heading("position"),
                    &unit.heading("gas"),
                    &unit.heading("liquid"),
                ],
                fit.track.iter().map(row),
            );
            if !fit.fraction_wave_seen {
                lines += "The leak's mixture has not yet reached the outlet, so a longer record would size it better.\n";
            }
        }
    }
    lines
}

fn sections(details: &Details, units: &Units) -> Text {
    let [length, slope] = ["m", "Pa/m"].map(|si| Shown::of(si, units));
    let gradient = |gradient: f64, uncertainty: Option<f64>| {
        format!(
            "{} ± {}",
            slope.figures(gradient, 4),
            slope.figures(uncertainty, 2)
        )
    };
    let row = |section: &Section| {
        vec![
            format!("{} to {}", section.from, section.to),
            length.figures(section.equivalent_length_m, 4),
            gradient(
                section.baseline_pa_per_m,
                section.baseline_uncertainty_pa_per_m,
            ),
            gradient(section.final_pa_per_m, section.final_uncertainty_pa_per_m),
        ]
    };
    Text::table(
        &[
            "section",
            &length.heading("equivalent length"),
            &slope.heading("baseline"),
            &slope.heading("at the end"),
        ],
        details.sections.iter().flatten().map(row),
    )
}

fn predictions(details: &Details, units: &Units) -> Text {
    let unit = Shown::of("Pa", units);
    let row = |tap: &Prediction| {
        let [measured, predicted] =
            [tap.measured_pa, tap.predicted_pa].map(|pressure| unit.figures(pressure, 6));
        let t = shown(
            tap.paired
                .as_ref()
                .and_then(|paired| paired.allowing_for_autocorrelation.t),
            3,
        );
        vec![
            tap.channel.clone(),
            measured,
            predicted,
            percent(tap.relative_error),
            t,
        ]
    };
    Text::table(
        &[
            "in the baseline",
            &unit.heading("measured"),
            &unit.heading("predicted"),
            "error in the drop",
            "paired t",
        ],
        details.taps.iter().flatten().map(row),
    )
}

fn components(details: &Details) -> Text {
    let row = |(statistic, name): (&Option<Statistic>, &str)| {
        let statistic = statistic.as_ref()?;
        Some(vec![
            name.to_owned(),
            figures(statistic.limit?, 4),
            percent(statistic.over_in_baseline),
            percent(statistic.over_after),
        ])
    };
    details.components.map_or(Text::default(), |count| {
        let rows = [(&details.t2, "T²"), (&details.q, "Q")]
            .into_iter()
            .filter_map(row);
        Text::from(format!(
            "Parallel analysis keeps {count} of {} components.\n",
            details.eigenvalues.iter().flatten().count()
        )) + Text::table(
            &[
                "statistic",
                "99 % limit",
                "over it in the baseline",
                "after",
            ],
            rows,
        )
    })
}

fn sounds(details: &Details) -> Text {
    let sensor = |sensor: &SoundChange| {
        let most = sensor
            .bands
            .iter()
            .max_by(|a, b| a.change_db.total_cmp(&b.change_db));
        let most = most.map_or(String::new(), |band| {
            format!(
                "the band at {} Hz rose most, by {:+.1} dB",
                figures(band.centre_hz, 3),
                band.change_db
            )
        });
        let mode = |(index, (before, after)): (usize, (&Mode, &Mode))| {
            let change = format!("{:+.1}", 20.0 * (after.rms / before.rms).log10());
            vec![
                (index + 1).to_string(),
                figures(before.frequency_hz, 3),
                figures(after.frequency_hz, 3),
                change,
            ]
        };
        let modes = sensor
            .baseline_modes
            .iter()
            .zip(&sensor.modes)
            .enumerate()
            .map(mode);
        Text::from(format!("{}: {most}.\n", sensor.channel))
            + Text::table(&["mode", "baseline, Hz", "after, Hz", "change, dB"], modes)
            + sensor
                .spectrogram
                .as_ref()
                .map_or(Text::default(), spectrogram)
    };
    Text::default().with_parts(details.sensors.iter().flatten().map(sensor))
}
