//! One stored run in full.

use evaluation::Calibration;
use records::{Gap, LogEntry, Window};
use rig::Units;
use serde_json::{Value, json};
use store::{Database, Run, StoreError, StoredCampaign, StoredChannel, StoredFile};

use super::{campaign_units, columns, duration, figures, footnote, minute};

pub struct RunDetails {
    run: Run,
    campaign: StoredCampaign,
    windows: Vec<Window>,
    channels: Vec<(StoredChannel, Vec<Gap>)>,
    events: Vec<LogEntry>,
    campaign_events: Vec<LogEntry>,
    documents: Vec<StoredFile>,
    units: Units,
}

impl RunDetails {
    pub fn read(database: &Database, id: i64) -> Result<Self, StoreError> {
        let run = database.run(id)?;
        let with_gaps = |channel| database.gaps(&channel).map(|gaps| (channel, gaps));
        Ok(Self {
            campaign: database.campaign(run.campaign)?,
            windows: database.windows(id)?,
            channels: database
                .channels(id)?
                .into_iter()
                .map(with_gaps)
                .collect::<Result<_, _>>()?,
            events: database.events(run.campaign, Some(id))?,
            campaign_events: database.events(run.campaign, None)?,
            documents: database.run_documents(&run)?,
            units: campaign_units(database, run.campaign)?,
            run,
        })
    }

    /// The run's own keys, with the whole campaign in place of its id.
    pub fn to_json(&self) -> Value {
        let channel = |(channel, gaps): &(StoredChannel, Vec<Gap>)| {
            joined(json!(channel), json!({ "gaps": gaps }))
        };
        let more = json!({
            "campaign": self.campaign,
            "windows": self.windows,
            "channels": self.channels.iter().map(channel).collect::<Vec<_>>(),
            "events": self.events,
            "campaign_events": self.campaign_events,
            "documents": self.documents,
        });
        joined(json!(self.run), more)
    }
}

fn joined(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

pub fn run_details(
    RunDetails {
        run,
        campaign,
        channels,
        events,
        documents,
        units,
        ..
    }: &RunDetails,
) -> String {
    let reason = run
        .reason
        .as_ref()
        .map_or(String::new(), |reason| format!(": {reason}"));
    let is_imported = documents.iter().any(|document| document.role == "source");
    let rig = match campaign.simulator_seed {
        Some(seed) if !is_imported => format!("simulated, seed {seed}"),
        _ => if run.simulated { "simulated" } else { "real" }.to_owned(),
    };
    let started = match run.started_utc.as_str() {
        "" => "at a time that is not known".to_owned(),
        utc => format!("{} UTC", minute(utc)),
    };
    let safe = match campaign.ended_safe {
        _ if is_imported => "imported",
        Some(true) if !campaign.not_read_back.is_empty() => {
            "the rig was made safe, but not every output can be read back"
        }
        Some(true) => "the rig was read back safe",
        Some(false) => "the rig was NOT confirmed safe",
        None => "the rig has not been made safe",
    };
    let files = documents.len();
    let version = &campaign.program_version;
    let facts = [
        (
            "plan",
            format!("{}, point {}, repeat {}", run.plan, run.point, run.repeat),
        ),
        ("parameters", run.label.clone()),
        ("status", format!("{}{reason}", run.status)),
        (
            "started",
            format!("{started}, for {}", duration(run.duration_s)),
        ),
        ("rig", rig),
        ("campaign", format!("{}; {safe}", campaign.status)),
        (
            "kept with it",
            format!("{files} files (plan, rig, profiles, certificates); flowloop {version}"),
        ),
    ];
    let (first, rest) = facts.split_at(3);
    let found = super::findings(run, units)
        .into_iter()
        .map(|finding| ("found", finding));
    let summary = first.iter().cloned().chain(found).chain(
        run.warnings
            .iter()
            .map(|warning| ("warning", warning.clone())),
    );
    let line = |(name, fact): (&str, String)| footnote(&format!("  {name:<14}"), &fact);
    let facts: String = summary
        .chain(rest.iter().cloned())
        .filter(|(_, fact)| !fact.is_empty())
        .map(line)
        .collect();

    let channel = |(StoredChannel { info, .. }, gaps): &(StoredChannel, Vec<Gap>)| {
        let calibration = Calibration::of(info);
        let missing = gaps.iter().map(|gap| gap.end_s - gap.start_s).sum::<f64>();
        vec![
            info.name.clone(),
            info.unit.clone(),
            info.rate_hz.to_string(),
            calibration.certificate.unwrap_or_default(),
            if calibration.tare == 0.0 {
                String::new()
            } else {
                figures(calibration.tare, 3)
            },
            if gaps.is_empty() {
                "none".to_owned()
            } else {
                format!("{} ({missing:.1} s)", gaps.len())
            },
        ]
    };
    let event = |event: &LogEntry| {
        vec![
            format!("{:.1}", event.t),
            event.kind.clone(),
            event.text.clone(),
        ]
    };
    let mut parts = vec![
        format!("Run {}\n{facts}", run.id),
        columns(
            &["channel", "unit", "rate, Hz", "certificate", "tare", "gaps"],
            channels.iter().map(channel),
        ),
        columns(&["time, s", "event", ""], events.iter().map(event)),
    ];
    let results = super::current_results(run, units, |_| true);
    parts.extend(
        results
            .iter()
            .chain(&super::history(run, units))
            .map(ToString::to_string),
    );
    parts.join("\n")
}
