//! A leak sweep's figure: size, error of place and detection, against the valve's opening.

use std::collections::BTreeMap;

use figures::Plot;
use records::RunStatus;
use results::Analysis;
use results::leak::{Evidence, Score};
use rig::Units;
use store::Run;

use super::Figure;
use crate::view::Shown;

/// It is drawn from each run's first leak check, if the valve had two openings or more.
pub(super) fn figure(runs: &[Run], campaign: i64, units: &Units) -> Option<Figure> {
    let mut groups: BTreeMap<String, Vec<(f64, Score, Evidence)>> = BTreeMap::new();
    for run in runs
        .iter()
        .filter(|run| run.status == RunStatus::Completed && run.excluded.is_none())
    {
        let leak = run.analyses().into_iter().find_map(|analysis| {
            if let Analysis::Leak(result) = analysis {
                Some(result.check)
            } else {
                None
            }
        });
        let Some((score, check)) = leak.and_then(|check| Some((check.score.clone()?, check)))
        else {
            continue;
        };
        let opening = score.opening.unwrap_or(0.0);
        let is_opening = |name: &str| {
            run.parameters[name]
                .as_f64()
                .is_some_and(|value| (value - opening).abs() < 1e-3)
        };
        groups
            .entry(run.written.without(is_opening).label())
            .or_default()
            .push((100.0 * opening, score, check));
    }
    let first = groups.values().flatten().find(|scored| scored.0 > 0.0)?.0;
    groups
        .values()
        .flatten()
        .find(|scored| scored.0 > 0.0 && scored.0 != first)?;
    let length = Shown::of("m", units);
    let mut plots = [
        "size [% of the flow]",
        &format!("error of place [{length}]"),
        "runs with an alarm [%]",
    ]
    .map(|label| Plot::new("opening [%]", label));
    for (name, mut trials) in groups.into_iter().take(Plot::MOST_LINES) {
        trials.sort_by(|a, b| a.0.total_cmp(&b.0));
        let found = || {
            trials
                .iter()
                .filter(|trial| trial.1.detected == Some(true))
                .filter_map(|scored| Some((scored, scored.2.leaks.as_ref()?.first()?)))
        };
        let reach = |interval: Option<results::Interval>| {
            interval.map_or(0.0, |interval| 0.5 * (interval.high - interval.low))
        };
        let sizes = found().filter_map(|(scored, leak)| {
            Some((
                scored.0,
                100.0 * leak.flow_fraction?,
                100.0 * reach(leak.flow_fraction_interval),
            ))
        });
        let errors = found().filter_map(|(scored, leak)| {
            Some((
                scored.0,
                length.express(scored.1.position_error_m?),
                length.express(reach(leak.interval_m)),
            ))
        });
        let share = |same: &[(f64, Score, Evidence)]| {
            let alarms = same
                .iter()
                .filter(|scored| scored.1.detected.or(scored.1.false_alarm) == Some(true))
                .count();
            (same[0].0, 100.0 * alarms as f64 / same.len() as f64, 0.0)
        };
        plots[0].points(&name, sizes.collect());
        plots[1].points(&name, errors.collect());
        plots[2].joined_points(
            &name,
            trials.chunk_by(|a, b| a.0 == b.0).map(share).collect(),
        );
    }
    let caption = "What the leak check found at each opening. Bars are half of each 95 % interval's width. An alarm at 0 % is a false one.";
    let name = format!("campaign-{campaign:04}-leaks");
    let simulated = runs.iter().any(|run| run.simulated);
    Some(Figure::new(
        name,
        "Leaks against the valve's opening",
        simulated,
        caption.to_owned(),
        &plots,
    ))
}
