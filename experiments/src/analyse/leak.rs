//! Gathers a recording's channels into the line that the leak check works on.

use std::ops::Range;

use analysis::{Line, Meter, Series, Tap, check_gradient};
use daq::{Channel, Measured};
use physics::{ATMOSPHERE, Liquid};
use serde_json::{Value, json};

use super::{AnalyseError, METHODS, Recording, Request, stats};

pub(super) fn check(
    recording: &Recording,
    request: &Request,
    baseline: Range<f64>,
    end: f64,
) -> Result<Value, AnalyseError> {
    if let Some(method) = request.method.as_ref().filter(|method| !METHODS.contains(&method.as_str())) {
        return Err(AnalyseError::NoMethod(method.clone(), METHODS.join(", ")));
    }
    let layout = recording.layout.as_ref().ok_or(AnalyseError::NoRig)?;
    let (Some(pipe), Some(liquid)) = (&layout.pipe, layout.liquid) else { return Err(AnalyseError::NoRig) };
    let held = recording.names();
    let mut channels: Vec<&Channel> =
        layout.channels.iter().filter(|channel| channel.difference.is_none() && held.contains(&channel.name)).collect();
    channels.sort_by(|a, b| a.position.unwrap_or(0.0).total_cmp(&b.position.unwrap_or(0.0)));
    let series = |channel: &Channel| -> Result<Series, AnalyseError> {
        let shift = if channel.absolute { ATMOSPHERE } else { 0.0 };
        let wanted = |t: &f64| baseline.contains(t) || *t >= request.from.unwrap_or(0.0);
        Ok(recording
            .series(&channel.name, &(baseline.start..end))?
            .samples()
            .filter(|(t, _)| wanted(t))
            .map(|(t, value)| (t, value - shift))
            .collect())
    };

    let mut line = Line::new(pipe.clone(), liquid, layout.temperature);
    for channel in channels.iter().filter(|channel| channel.measured == Measured::Pressure && !channel.gas) {
        if let Some(position) = channel.position {
            line.taps.push(Tap { name: channel.name.clone(), position, pressure: series(channel)? });
        }
    }
    // A meter downstream of the first tap would see the leak itself, and so cannot vouch for the pump.
    let inlet = line.taps.first().map_or(0.0, |tap| tap.position);
    for channel in channels {
        let meter = if channel.measured == Measured::MassFlow { Meter::Mass } else { Meter::Volume };
        match channel.measured {
            Measured::MassFlow | Measured::VolumeFlow if channel.gas && line.gas_flow.is_none() => {
                line.gas_flow = Some(meter(series(channel)?))
            }
            _ if channel.gas => {}
            Measured::MassFlow | Measured::VolumeFlow
                if line.inflow.is_none() && channel.position.unwrap_or(0.0) <= inlet =>
            {
                line.inflow = Some(meter(series(channel)?));
            }
            Measured::GlycerolFraction => {
                line.liquid = recording
                    .typed(&channel.name, end)?
                    .map_or(line.liquid, |share| Liquid::Glycerol(share.clamp(0.0, 1.0)))
            }
            Measured::Temperature if line.temperature.is_none() => {
                let temperature = series(channel)?;
                // No liquid in a loop is this cold, so the column is in degrees and does not say so.
                if temperature.values().iter().any(|kelvin| *kelvin < 150.0)
                    && recording.dimension(&channel.name)?.is_none()
                {
                    return Err(AnalyseError::NotKelvin(recording.name.clone(), channel.name.clone()));
                }
                line.temperature = Some(temperature);
            }
            _ => {}
        }
    }
    let mut result = json!(check_gradient(&line, baseline.clone(), end));
    let last_quarter = end - (end - baseline.end) / 4.0..end;
    for section in result["sections"].as_array_mut().into_iter().flatten() {
        let [from, to] = ["from", "to"].map(|key| section[key].as_str().unwrap_or_default().to_owned());
        let length = section["equivalent_length_m"].as_f64().unwrap_or(f64::NAN);
        for (key, window) in
            [("baseline_uncertainty_pa_per_m", &baseline), ("final_uncertainty_pa_per_m", &last_quarter)]
        {
            let drop = stats::mean_difference(recording, [&from, &to], window).ok();
            section[key] = json!(drop.map(|drop| drop.per_length(length, layout).uncertainty.expanded()));
        }
    }
    Ok(result)
}
