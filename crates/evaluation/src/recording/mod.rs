//! A stored run or a data file, seen as channels in SI.

mod channels;
pub mod formulas;
mod given;
pub(crate) mod matching;
mod samples;

use std::cell::RefCell;
use std::ops::Range;
use std::path::Path;

use formats::{DataFile, Group, ReadOptions, Sound, Track};
use labfile::suggest;
use plan::Span;
use records::Window;
use results::Conditions;
use rig::Layout;
use store::{Database, StoredChannel};

use crate::AnalyseError;
use crate::stored_calibration::Calibration;

enum Data {
    Run(Database, i64, Vec<StoredChannel>),
    Tracks(Vec<Track>),
    Sound(Sound),
}

pub struct Recording {
    /// "run 3", or a file's path.
    pub name: String,
    pub layout: Option<Layout>,
    pub windows: Vec<Window>,
    pub duration: f64,
    pub simulated: bool,
    /// Each channel's name, which is the rig's where a column has been matched to one of its channels.
    names: Vec<String>,
    notes: Vec<String>,
    data: Data,
    /// The formula channels that it holds, but that are worked out again whenever they are read.
    reworked: Vec<String>,
    pub(crate) last_conditions: RefCell<Option<(Range<f64>, Conditions)>>,
}

impl Data {
    /// As the run or the file has them.
    fn names(&self) -> Vec<String> {
        match self {
            Self::Run(_, _, channels) => channels
                .iter()
                .map(|channel| channel.info.name.clone())
                .collect(),
            Self::Tracks(tracks) => tracks.iter().map(|track| track.name.clone()).collect(),
            Self::Sound(sound) => sound
                .channels
                .iter()
                .map(|channel| channel.name.clone())
                .collect(),
        }
    }
}

impl Recording {
    fn new(name: String, data: Data, layout: Option<Layout>) -> Self {
        Self {
            name,
            layout,
            windows: Vec::new(),
            duration: 0.0,
            simulated: false,
            names: data.names(),
            notes: Vec::new(),
            data,
            reworked: Vec::new(),
            last_conditions: RefCell::default(),
        }
    }

    /// A stored run, with the rig as it was then, or as a correction has put it right.
    pub fn of_run(database: &Path, id: i64) -> Result<Self, AnalyseError> {
        let database = Database::open(database)?;
        let run = database.run_without_results(id)?;
        let rig = database
            .run_documents(&run)?
            .into_iter()
            .find(|document| document.role == "rig");
        let windows = database.windows(id)?;
        let channels = database.channels(id)?;
        let mut layout = rig.and_then(|rig| Layout::of_checked(&rig.text));
        for channel in layout
            .iter_mut()
            .flat_map(|layout| layout.channels.iter_mut())
        {
            let stored = channels
                .iter()
                .find(|stored| stored.info.name == channel.name);
            let calibration = stored
                .map(|stored| Calibration::of(&stored.info))
                .unwrap_or_default();
            channel.accuracy = calibration.accuracy;
            channel.absolute |= calibration.absolute;
        }
        let mut recording = Self {
            windows,
            duration: run.duration_s,
            simulated: run.simulated,
            ..Self::new(
                format!("run {id}"),
                Data::Run(database, id, channels),
                layout,
            )
        };
        recording.take_gas_volumes_as_written();
        recording.reworked = recording.formulas_of_answers()?;
        Ok(recording)
    }

    /// A data file, whose rows come at `rate` if that is given.
    pub fn of_file(path: &Path, rate: Option<f64>) -> Result<Self, AnalyseError> {
        let options = ReadOptions {
            rate,
            ..ReadOptions::default()
        };
        Self::of_file_with(path, &options, None)
    }

    /// A data file. Of one with several groups, only those with the `channel` are taken.
    pub fn of_file_with(
        path: &Path,
        options: &ReadOptions,
        channel: Option<&str>,
    ) -> Result<Self, AnalyseError> {
        let DataFile {
            mut groups,
            sound,
            mut notes,
            ..
        } = DataFile::read(path, options)?;
        let has = |group: &Group| {
            group
                .tracks
                .iter()
                .any(|track| Some(track.name.as_str()) == channel)
        };
        if groups.iter().any(has) {
            groups.retain(has);
        }
        if groups.len() > 1 {
            let names: Vec<&str> = groups.iter().map(|group| group.name.as_str()).collect();
            let option = "--sheet, --group or --variable picks one";
            notes.push(format!(
                "its parts are read side by side, each from its own start ({option}): {}",
                names.join(", ")
            ));
        }
        let group = Group::side_by_side(groups);
        let (duration, simulated, data) = match sound {
            Some(sound) => (sound.wav.duration(), sound.simulated, Data::Sound(sound)),
            None => (
                group.duration(),
                group.simulated,
                Data::Tracks(group.tracks),
            ),
        };
        // Without `--window`, all of a file is analysed, so its windows are not kept.
        Ok(Self {
            duration,
            simulated,
            notes,
            ..Self::new(path.display().to_string(), data, None)
        })
    }

    /// A stored run's database and id.
    pub fn stored(&self) -> Option<(&Database, i64)> {
        if let Data::Run(database, id, _) = &self.data {
            Some((database, *id))
        } else {
            None
        }
    }

    /// Reads it as coming from this rig.
    #[must_use]
    pub fn on(mut self, mut layout: Layout) -> Self {
        self.notes
            .extend(matching::rename(self.names.iter_mut().collect(), &layout));
        for channel in layout.channels.iter_mut() {
            channel.accuracy = channel.accuracy_for(self.simulated);
        }
        self.layout = Some(layout);
        self.last_conditions.take();
        self.take_gas_volumes_as_written();
        self
    }

    /// What its rig's results are shown in.
    pub fn units(&self) -> rig::Units {
        self.layout
            .as_ref()
            .map(|layout| layout.units.clone())
            .unwrap_or_default()
    }

    /// What was left out or assumed in reading a file.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub fn span(&self, span: &Span) -> Result<Range<f64>, AnalyseError> {
        match span {
            Span::Seconds(seconds) => Ok(seconds.clone()),
            Span::Named(name) => {
                let window = self.windows.iter().find(|window| window.name == *name);
                window
                    .map(|window| window.start_s..window.end_s)
                    .ok_or_else(|| AnalyseError::NoWindow {
                        source_name: self.name.clone(),
                        window: name.clone(),
                        help: match self.windows.is_empty() {
                            true => "write seconds as FROM..TO".to_owned(),
                            false => suggest(
                                name,
                                self.windows.iter().map(|window| window.name.as_str()),
                            ),
                        },
                    })
            }
        }
    }
}
