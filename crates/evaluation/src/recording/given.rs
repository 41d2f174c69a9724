//! The values that people gave in a run, and the formulas that rest on them.

use analysis::Series;
use rig::{Channel, Measured};

use super::{AnalyseError, Data, Recording};

impl Recording {
    /// The values that were typed in this run, without the one that an earlier run left.
    fn own_answers(&self, channel: &str) -> Result<Vec<(f64, f64)>, AnalyseError> {
        let is_typed = self.described(channel).is_some_and(Channel::is_typed);
        match (&self.data, self.index(channel)) {
            (Data::Run(_, _, channels), Ok(index))
                if is_typed && channels[index].info.rate_hz == 0.0 =>
            {
                Ok(self
                    .series(channel, &(0.0..f64::INFINITY))?
                    .samples()
                    .filter(|(t, _)| *t > 0.0)
                    .collect())
            }
            _ => Ok(Vec::new()),
        }
    }

    /// Each value of a channel that no instrument reads, with the time from which it holds. What a run asks for holds
    /// from the run's start. Where it asks after its records, each answer is for the time before it.
    pub fn values_given(&self, channel: &str) -> Result<Series, AnalyseError> {
        let answers = self.own_answers(channel)?;
        let Some((first, _)) = answers.first() else {
            return self.series(channel, &(0.0..f64::INFINITY));
        };
        let come_after = self
            .windows
            .first()
            .is_some_and(|window| window.end_s <= *first + 1e-6);
        let times = answers
            .iter()
            .map(|(t, _)| *t)
            .skip(usize::from(!come_after));
        Ok(std::iter::once(0.0)
            .chain(times)
            .zip(answers.iter().map(|(_, value)| *value))
            .collect())
    }

    /// The value that holds just before a time, or else the first one.
    pub fn given(&self, channel: &str, at: f64) -> Result<Option<f64>, AnalyseError> {
        let series = self.values_given(channel)?;
        Ok(series
            .values()
            .get(
                series
                    .times()
                    .partition_point(|t| *t < at - 1e-6)
                    .saturating_sub(1),
            )
            .copied())
    }

    /// The formula channels whose stored samples cannot be used, since they were worked out before this run's answers.
    pub(super) fn formulas_of_answers(&self) -> Result<Vec<String>, AnalyseError> {
        let Some(layout) = &self.layout else {
            return Ok(Vec::new());
        };
        let mut stale = Vec::new();
        let mut has_mixture = false;
        for (id, channel) in layout.channels.entries() {
            let is_stale = match &channel.formula {
                Some(formula) => {
                    formula.channels().any(|source| stale.contains(&source))
                        || (has_mixture
                            && formula::names(formula.formula.text())
                                .iter()
                                .any(|name| name.starts_with("liquid.")))
                }
                None => !self.own_answers(&channel.name)?.is_empty(),
            };
            has_mixture |= is_stale && channel.measured == Measured::GlycerolFraction;
            stale.extend(is_stale.then_some(id));
        }
        let stale = stale.into_iter().map(|id| &layout.channels[id]);
        Ok(stale
            .filter(|channel| channel.formula.is_some())
            .map(|channel| channel.name.clone())
            .collect())
    }

    /// Each time and value that an output was given, from the one that it had at the run's start. A file has none.
    pub fn commands(&self, output: &str) -> Result<Vec<(f64, f64)>, AnalyseError> {
        let Some((database, run)) = self.stored() else {
            return Ok(Vec::new());
        };
        let settings = database.settings(run)?;
        let at_start = settings
            .iter()
            .find(|setting| !setting.is_loop && setting.name == output);
        let mut commands = Vec::from_iter(at_start.and_then(|setting| Some((0.0, setting.value?))));
        commands.extend(
            database
                .commands(run)?
                .into_iter()
                .filter(|(_, name, _)| name == output)
                .map(|(t, _, value)| (t, value)),
        );
        Ok(commands)
    }

    /// The value that an output had just before a time.
    pub fn setting(&self, output: &str, before: f64) -> Result<Option<f64>, AnalyseError> {
        Ok(self
            .commands(output)?
            .into_iter()
            .rfind(|(t, _)| *t < before)
            .map(|(_, value)| value))
    }
}
