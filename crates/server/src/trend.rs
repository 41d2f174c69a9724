//! The daemon's readings by the minute, as a line for a chart. A channel has 30 days of them at most.

use experiments::Daemon;
use figures::Envelope;
use store::Trend;

use crate::error::ReplyError;
use crate::lines::{NamedTrace, Series, Trace};
use crate::replies::Choice;

/// One channel's lowest and highest reading in each minute. Times are seconds since 1970 began, in UTC.
pub(crate) fn trend(daemon: &Daemon, choice: &Choice) -> Result<Series, ReplyError> {
    let name = choice.channel()?;
    let rig = daemon.rig();
    let channel = rig
        .layout
        .channel(name)
        .ok_or_else(|| ReplyError::Usage(format!("the rig has no channel {name}")))?;
    let trends = daemon.trends(&rig, channel)?;
    let start = |trend: &Trend| 60.0 * trend.minute as f64;
    let now = chrono::Utc::now().timestamp() as f64;
    let whole = [
        trends.first().map_or(now, start),
        trends.last().map_or(now, start) + 60.0,
    ];
    let span = choice.from.unwrap_or(whole[0])..choice.to.unwrap_or(whole[1]);
    let mut envelope = Envelope::new(span.clone());
    let mut before = i64::MAX;
    let mut minutes = 0;
    for trend in trends
        .iter()
        .filter(|trend| start(trend) + 60.0 > span.start && start(trend) < span.end)
    {
        if trend
            .minute
            .saturating_sub(std::mem::replace(&mut before, trend.minute))
            > 1
        {
            envelope.add(start(trend), f64::NAN);
        }
        for (second, value) in [(10.0, trend.low), (30.0, trend.mean), (50.0, trend.high)] {
            envelope.add(start(trend) + second, value);
        }
        minutes += 1;
    }
    let line = NamedTrace {
        name: name.to_owned(),
        samples: minutes,
        points: Trace::of(&envelope.into_points()),
    };
    Ok(Series {
        span_s: whole,
        traces: vec![line],
        windows_s: Vec::new(),
    })
}
