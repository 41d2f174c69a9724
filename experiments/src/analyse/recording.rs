//! A stored run, a CSV file or a WAV file, seen as channels in SI.

use std::ops::Range;
use std::path::Path;

use analysis::Series;
use daq::Layout;
use labfile::{Problem, suggest};
use physics::{Dimension, Unit};
use store::{DataFile, Database, Group, ReadOptions, StoredChannel, Wav, Window};

use super::{AnalyseError, Span};
use crate::campaign::describe::Calibration;

enum Data {
    Run(Database, Vec<StoredChannel>),
    Sheet(Group),
    Wav(Wav),
}

pub struct Recording {
    /// "run 3", or a file's path.
    pub(crate) name: String,
    pub(crate) layout: Option<Layout>,
    pub(crate) windows: Vec<Window>,
    pub(crate) duration: f64,
    pub(crate) simulated: bool,
    notes: Vec<String>,
    run: Option<i64>,
    data: Data,
}

/// How a stream was read.
pub(crate) struct Stream {
    pub(crate) rate: f64,
    /// The size of a sample that has hit full scale.
    pub(crate) clip_level: f64,
}

impl Recording {
    /// A stored run, with the rig as it was then.
    pub fn of_run(database: &Path, id: i64) -> Result<Self, AnalyseError> {
        let database = Database::open(database)?;
        let run = database.run(id)?;
        let rig = database.documents(run.campaign)?.into_iter().find(|document| document.role == "rig");
        let (windows, channels) = (database.windows(id)?, database.channels(id)?);
        let mut layout = rig.and_then(|rig| Layout::of_checked(&rig.text));
        for channel in layout.iter_mut().flat_map(|layout| &mut layout.channels) {
            channel.accuracy = channels
                .iter()
                .find(|stored| stored.info.name == channel.name)
                .and_then(|stored| Calibration::of(&stored.info).accuracy);
        }
        Ok(Self {
            name: format!("run {id}"),
            layout,
            windows,
            duration: run.duration_s,
            simulated: run.simulated,
            notes: Vec::new(),
            run: Some(id),
            data: Data::Run(database, channels),
        })
    }

    /// A WAV file, or a CSV file whose rows come at `rate` if that is given.
    pub fn of_file(path: &Path, rate: Option<f64>) -> Result<Self, AnalyseError> {
        let mut options = ReadOptions::default();
        options.rate = rate;
        Self::of_file_with(path, &options, None)
    }

    /// A data file. Of one with several groups, only that with the `channel` is taken.
    pub fn of_file_with(path: &Path, options: &ReadOptions, channel: Option<&str>) -> Result<Self, AnalyseError> {
        let (rate, mut notes) = (options.rate, Vec::new());
        let (duration, data) = if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav")) {
            let wav = Wav::open(path)?;
            if rate.is_some_and(|rate| rate != wav.rate()) {
                return Err(Problem::in_file(path, format!("it gives its own rate, {} Hz", wav.rate()))
                    .help("leave out --rate")
                    .into());
            }
            (wav.duration(), Data::Wav(wav))
        } else {
            let mut file = DataFile::read(path, options)?;
            let has = |group: &Group| group.tracks.iter().any(|track| Some(track.name.as_str()) == channel);
            if file.groups.iter().any(has) {
                file.groups.retain(has);
            }
            notes = file.notes;
            let group = Group::side_by_side(file.groups);
            (group.duration(), Data::Sheet(group))
        };
        Ok(Self {
            name: path.display().to_string(),
            layout: None,
            windows: Vec::new(),
            duration,
            simulated: false,
            notes,
            run: None,
            data,
        })
    }

    /// A stored run's database and id.
    pub(crate) fn stored(&self) -> Option<(&Database, i64)> {
        if let Data::Run(database, _) = &self.data { Some((database, self.run?)) } else { None }
    }

    /// Reads it as coming from this rig.
    #[must_use]
    pub fn on(self, layout: Layout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// What was left out or assumed in reading a file.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The channels that it holds itself.
    pub(crate) fn names(&self) -> Vec<String> {
        match &self.data {
            Data::Run(_, channels) => channels.iter().map(|channel| channel.info.name.clone()).collect(),
            Data::Sheet(sheet) => sheet.tracks.iter().map(|column| column.name.clone()).collect(),
            Data::Wav(wav) => (1..=wav.channels()).map(|number| format!("ch{number}")).collect(),
        }
    }

    /// A channel as the rig describes it.
    pub(crate) fn described(&self, channel: &str) -> Option<&daq::Channel> {
        self.layout.as_ref()?.channels.iter().find(|known| known.name == channel)
    }

    /// The value of a typed channel that was in force at a time.
    pub(crate) fn typed(&self, channel: &str, at: f64) -> Result<Option<f64>, AnalyseError> {
        Ok(self.series(channel, &(0.0..at))?.values().last().copied())
    }

    fn index(&self, channel: &str) -> Result<usize, AnalyseError> {
        let names = self.names();
        names.iter().position(|name| name == channel).ok_or_else(|| AnalyseError::NoChannel {
            source_name: self.name.clone(),
            channel: channel.to_owned(),
            help: suggest(channel, names.iter().map(String::as_str)),
        })
    }

    /// The two channels that the rig says a channel is the difference of, if it is not held itself.
    fn difference(&self, channel: &str) -> Option<[&str; 2]> {
        let layout = self.layout.as_ref().filter(|_| self.index(channel).is_err())?;
        Some(layout.channels[layout.channel(channel)?].difference?.map(|index| layout.channels[index].name.as_str()))
    }

    pub(crate) fn span(&self, span: &Span) -> Result<Range<f64>, AnalyseError> {
        match span {
            Span::Seconds(seconds) => Ok(seconds.clone()),
            Span::Named(name) => {
                let window = self.windows.iter().find(|window| window.name == *name);
                window.map(|window| window.start_s..window.end_s).ok_or_else(|| AnalyseError::NoWindow {
                    source_name: self.name.clone(),
                    window: name.clone(),
                    help: match self.windows.is_empty() {
                        true => "write seconds as FROM..TO".to_owned(),
                        false => suggest(name, self.windows.iter().map(|window| window.name.as_str())),
                    },
                })
            }
        }
    }

    /// The unit that a channel's numbers are held in, where it is known.
    fn unit(&self, channel: &str) -> Result<Option<Unit>, AnalyseError> {
        if let Some([first, _]) = self.difference(channel) {
            return self.unit(first);
        }
        let index = self.index(channel)?;
        let sheet = match &self.data {
            Data::Run(_, channels) => return Ok(channels[index].info.unit.parse().ok()),
            Data::Wav(_) => return Ok(None),
            Data::Sheet(sheet) => sheet,
        };
        match (&sheet.tracks[index].unit, self.described(channel)) {
            (Some(Ok(unit)), Some(rigged)) if unit.dimension() == rigged.measured.dimension() => Ok(Some(unit.clone())),
            (Some(written), Some(rigged)) => Err(AnalyseError::WrongUnit {
                source_name: self.name.clone(),
                channel: channel.to_owned(),
                unit: written.as_ref().map_or_else(String::clone, Unit::to_string),
                needed: rigged.measured.dimension(),
            }),
            (written, None) => Ok(written.clone().and_then(Result::ok)),
            (None, Some(rigged)) => {
                Ok(rigged.unit.clone().filter(|unit| unit.dimension() == rigged.measured.dimension()))
            }
        }
    }

    /// What a channel's values are, if they are known to be SI.
    pub(crate) fn dimension(&self, channel: &str) -> Result<Option<Dimension>, AnalyseError> {
        Ok(self.unit(channel)?.map(|unit| unit.dimension()))
    }

    /// Whether a channel is too fast to hold in memory as a matter of course.
    pub(crate) fn stream(&self, channel: &str) -> Option<Stream> {
        let index = self.index(channel).ok()?;
        match &self.data {
            Data::Run(_, channels) => {
                let info = &channels[index].info;
                // Within a code of a 16-bit converter, which serves for finer ones too.
                let clip_level = if info.quantity == "sound" {
                    info.stream?[0].abs() * (1.0 - 1.0 / 32_768.0)
                } else {
                    f64::INFINITY
                };
                info.stream.map(|_| Stream { rate: info.rate_hz, clip_level })
            }
            Data::Wav(wav) => Some(Stream { rate: wav.rate(), clip_level: wav.clip_level() }),
            Data::Sheet(_) => None,
        }
    }

    /// Gives a stream's samples to `take` in pieces, each with its time and whether it follows on from the last.
    pub(crate) fn read_stream(
        &self,
        channel: &str,
        window: &Range<f64>,
        mut take: impl FnMut(f64, &[f64], bool),
    ) -> Result<(), AnalyseError> {
        let index = self.index(channel)?;
        match &self.data {
            Data::Wav(wav) => wav.read(index, window, |t, piece| take(t, piece, true))?,
            Data::Run(database, channels) => {
                let (gaps, [scale, offset]) =
                    (database.gaps(&channels[index])?, channels[index].info.stream.unwrap_or([1.0, 0.0]));
                let mut next = None;
                database.chunks(&channels[index], window, |chunk| {
                    // Samples were lost somewhere inside a gap, so none of it can be trusted to join up.
                    if gaps.iter().all(|gap| gap.end_s <= chunk.t + 1e-6 || gap.start_s >= chunk.end().0 - 1e-6) {
                        let values: Vec<f64> =
                            chunk.samples.iter().map(|sample| f64::from(*sample) * scale + offset).collect();
                        take(chunk.t, &values, next.replace(chunk.end().1) == Some(chunk.first));
                    }
                })?;
            }
            Data::Sheet(_) => {}
        }
        Ok(())
    }

    /// A channel's good samples in a window.
    pub(crate) fn series(&self, channel: &str, window: &Range<f64>) -> Result<Series, AnalyseError> {
        if let Some([first, second]) = self.difference(channel) {
            return Ok(self.series(first, window)?.minus(&self.series(second, window)?));
        }
        let index = self.index(channel)?;
        Ok(match (&self.data, self.stream(channel)) {
            (Data::Run(database, channels), None) => {
                let readings = database.readings(&channels[index], window)?;
                readings.iter().filter(|reading| reading.is_good()).map(|reading| (reading.t, reading.value)).collect()
            }
            (Data::Sheet(sheet), _) => {
                let (unit, values) =
                    (self.unit(channel)?, sheet.tracks[index].values.as_ref().map_err(Problem::clone)?);
                let samples = sheet.tracks[index].times.iter().zip(values).filter(|(t, _)| window.contains(t));
                samples.map(|(t, value)| (*t, unit.as_ref().map_or(*value, |unit| unit.to_si(*value)))).collect()
            }
            (_, stream) => {
                let (rate, mut samples) = (stream.map_or(1.0, |stream| stream.rate), Vec::new());
                self.read_stream(channel, window, |t, piece, _| {
                    samples.extend(piece.iter().enumerate().map(|(i, value)| (t + i as f64 / rate, *value)))
                })?;
                samples.into_iter().collect()
            }
        })
    }
}
