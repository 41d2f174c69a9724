//! `calibrate` and its tasks.

mod fit;
mod guide;

use std::path::{Path, PathBuf};

use evaluation::bend_lengths;
use experiments::{
    Average, ProbeEnds, probe_ends, read_points, save_probe_ends, save_zeros, valve_points, zero,
};
use plan::{Kind, Request, Span};
use report::view::{columns, figures};
use rig::Rig;
use serde_json::{Value, json};

use super::source;
use crate::cli::{Calibrate, Correct, Filling};
use crate::failure::Failure;
use crate::output::{Output, warn};

pub(crate) fn calibrate(task: Calibrate, database: &Path, output: Output) -> Result<(), Failure> {
    match task {
        Calibrate::Fit { points, fitting } => {
            fit::fit(&read_points(&points)?, &fitting, "", output)
        }
        Calibrate::Guide {
            rig,
            channel,
            seconds,
            fitting,
        } => guide::guide(&Rig::load(&rig)?, &channel, seconds, &fitting, output),
        Calibrate::Valve {
            sources,
            output: valve,
            fitting,
        } => {
            let (points, unused) = valve_points(&sources, database, &valve)?;
            unused.iter().for_each(warn);
            fit::fit(
                &points,
                &fitting,
                "The flows are for 1 bar across the valve.",
                output,
            )
        }
        Calibrate::Zero {
            rig,
            channel,
            seconds,
            save,
            instrument,
        } => {
            let rig = Rig::load(&rig)?;
            let zeros = zero(&rig, &channel, seconds, instrument)?;
            if save {
                save_zeros(&rig, &zeros)?;
            }
            let advice = match (save, instrument) {
                (true, _) => format!("Saved in {}.", rig.source.path.display()),
                (_, true) => {
                    "The adjustment has been started. Keep the loop at rest until the instrument shows that it is done."
                        .to_owned()
                }
                _ => "Add --save to write these into the rig file.".to_owned(),
            };
            show_zeros(&zeros, &advice, output)
        }
        Calibrate::Probes {
            pipe,
            rig,
            channel,
            seconds,
            save,
        } => {
            let rig = Rig::load(&rig)?;
            let probes = probe_ends(&rig, &channel, pipe == Filling::Full, seconds)?;
            if save {
                save_probe_ends(&rig, &probes)?;
            }
            show_probes(&probes, save, output)
        }
        Calibrate::Bend {
            sources,
            rig,
            window,
            output: pump,
        } => bend(&sources, rig.as_deref(), window, &pump, database, output),
        Calibrate::Apply {
            runs,
            certificate,
            channel,
        } => {
            let why = Some("a newer certificate was applied".to_owned());
            let arguments = Correct {
                runs,
                campaign_of: Vec::new(),
                rig: None,
                certificate,
                channel,
                why,
                undo: false,
            };
            super::changes::correct(&arguments, database, output)
        }
    }
}

fn show_zeros(zeros: &[Average], advice: &str, output: Output) -> Result<(), Failure> {
    let entry = |zero: &Average| json!({ "channel": zero.channel, "zero": zero.value[0], "uncertainty": zero.value[1], "unit": zero.unit.to_string() });
    let row = |zero: &Average| {
        vec![
            zero.channel.clone(),
            figures(zero.value[0], 4),
            figures(zero.value[1], 2),
            zero.unit.to_string(),
        ]
    };
    output.result(
        &json!({ "zeros": zeros.iter().map(entry).collect::<Vec<_>>() }),
        || {
            format!(
                "{}\n{advice}",
                columns(
                    &["channel", "at rest", "± (95 %)", "unit"],
                    zeros.iter().map(row)
                )
            )
        },
    )
}

fn show_probes(probes: &[ProbeEnds], are_saved: bool, output: Output) -> Result<(), Failure> {
    let entry = |own: &ProbeEnds| json!({ "channel": own.channel, "empty": own.empty, "full": own.full, "uncertainty": own.uncertainty, "unit": own.symbol });
    let row = |own: &ProbeEnds| {
        vec![
            own.channel.clone(),
            own.empty.to_string(),
            own.full.to_string(),
            figures(own.uncertainty, 2),
            own.symbol.clone(),
        ]
    };
    let advice = if are_saved {
        "Saved in the rig file."
    } else {
        "Add --save to write these into the rig file."
    };
    output.result(
        &json!({ "probes": probes.iter().map(entry).collect::<Vec<_>>() }),
        || {
            columns(
                &["channel", "empty", "full", "± (95 %)", "unit"],
                probes.iter().map(row),
            ) + "\n"
                + advice
        },
    )
}

fn bend(
    sources: &[PathBuf],
    rig: Option<&Path>,
    window: Option<Span>,
    pump: &str,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let mut request = Request::new(Kind::Stats);
    request.window = window;
    let mut entries = Vec::<Value>::new();
    let mut rows = Vec::new();
    for source in sources {
        let recording = source::open(source, None, rig, database)?;
        for length in bend_lengths(&recording, &request)? {
            let speed = recording.setting(pump, length.window_s[1])?;
            let mut entry = json!(length);
            entry["source"] = source.display().to_string().into();
            entry["pump_speed"] = json!(speed);
            entries.push(entry);
            rows.push(vec![
                source.display().to_string(),
                speed.map_or(String::new(), |speed| format!("{:.1}", 100.0 * speed)),
                length
                    .mass_flow_kg_per_s
                    .map_or(String::new(), |flow| figures(flow, 4)),
                format!("{} to {}", length.from_m, length.to_m),
                format!(
                    "{:.2} ± {}",
                    length.equivalent_length_m,
                    figures(length.uncertainty_m, 2)
                ),
            ]);
        }
    }
    output.result(&json!({ "bends": entries }), || {
        columns(
            &[
                "source",
                "pump, %",
                "flow, kg/s",
                "bend, m",
                "equivalent length, m (95 %)",
            ],
            rows,
        )
    })
}
