//! What a result is of. A new result takes the place of one with the same subject, and stands beside any other.

use crate::{Analysis, Source};

#[derive(Debug, Clone, PartialEq)]
pub struct Subject {
    pub kind: String,
    /// `None` for all channels.
    channel: Option<String>,
    /// `None` for a result that has failed, or that is of several runs.
    window: Option<[f64; 2]>,
    /// A leak check's.
    method: Option<String>,
}

impl Subject {
    pub fn of(analysis: &Analysis) -> Self {
        let channel = match analysis {
            Analysis::Stats(stats) if stats.sections.is_none() && stats.channels.len() == 1 => {
                Some(stats.channels[0].0.as_str())
            }
            other => other.channel(),
        };
        let window = analysis.scope().and_then(|scope| scope.window_s.range());
        Self {
            kind: analysis.kind().to_owned(),
            channel: channel.map(str::to_owned),
            window: window.map(|window| [window.start, window.end]),
            method: if let Analysis::Leak(leak) = analysis {
                Some(leak.check.method.clone())
            } else {
                None
            },
        }
    }

    fn is_like(&self, earlier: &Self) -> bool {
        let is_same_time = |own: f64, other: f64| (own - other).abs() < 1e-6;
        let has_same_window =
            self.window
                .zip(earlier.window)
                .is_none_or(|([from, to], [start, end])| {
                    is_same_time(from, start) && is_same_time(to, end)
                });
        // A failure may have come before its channel was chosen.
        let may_be_any_channel = earlier.window.is_none() && earlier.channel.is_none();
        self.kind == earlier.kind
            && has_same_window
            && (self.channel == earlier.channel || may_be_any_channel)
    }

    /// Which of the `current` results it takes the place of. Of two leak checks, that is the one with its own method.
    pub fn replaces(&self, current: &[Self]) -> Option<usize> {
        let alike = (0..current.len()).filter(|index| self.is_like(&current[*index]));
        alike.min_by_key(|index| current[*index].method != self.method)
    }
}

/// The name of a run's next analysis of a kind, when it has so many already. A second leak check is `leak_2`.
pub fn next_name(kind: &str, earlier: usize) -> String {
    match earlier {
        0 => kind.to_owned(),
        _ => format!("{kind}_{}", earlier + 1),
    }
}

impl Analysis {
    /// The run that gave its baseline, if that is another one.
    pub fn baseline_run(&self) -> Option<i64> {
        if let Some(Source::Run(run)) = self.scope()?.baseline_source {
            Some(run)
        } else {
            None
        }
    }
}
