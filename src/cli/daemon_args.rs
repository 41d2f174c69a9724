//! The commands that a running daemon carries out.

use std::path::PathBuf;

use chrono::{DateTime, Local, LocalResult, NaiveDateTime, NaiveTime, TimeZone, Utc};
use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum Order {
    /// Put a plan, as it is now, at the end of the daemon's queue
    Submit {
        plan: PathBuf,
        /// Start no sooner than this, such as 18:00 or "2027-03-31 18:00"
        #[arg(long, value_name = "TIME", value_parser = moment)]
        at: Option<Moment>,
        /// Abort it, with the rig safe, if it is still running then
        #[arg(long, value_name = "TIME", value_parser = moment)]
        end_by: Option<Moment>,
    },
    /// Show what the daemon is doing, its queue, the time left and the readings
    Status {
        /// Show it afresh each second, until Ctrl-C
        #[arg(long)]
        watch: bool,
    },
    /// Print the link to the web page, with the token that lets it steer the rig
    Page,
    /// Hold the plan and the queue. The rig keeps running, and is made safe if a dose ends meanwhile
    Pause,
    /// Give up the run under way, and go on to the next point
    Skip {
        /// Do it only if this point, counted from 1, is the one that is running
        #[arg(long, value_name = "N")]
        point: Option<u32>,
    },
    /// End the job under way with the rig safe, and go on with the queue
    Abort {
        /// Do it only if this job is the one that is running
        job: Option<u32>,
    },
    /// Take a job out of the queue
    Cancel { job: u32 },
    /// Move a job to a place in the queue, where 1 is next
    Move {
        job: u32,
        place: std::num::NonZeroU32,
    },
    /// Queue a job that ended early again, to go on after its last completed point
    Continue { job: u32 },
    /// Let the daemon take its edited rig file, after you have read what has changed
    Accept {
        /// Accept the edit with this id, which `status` gives, and do not ask
        #[arg(long, value_name = "ID")]
        edit: Option<u32>,
    },
    /// Keep a note with a stored run, or in the daemon's journal and with the run under way
    Note {
        /// The stored run. It needs no daemon
        #[arg(long)]
        run: Option<i64>,
        #[arg(required = true)]
        text: Vec<String>,
    },
    /// Answer the step that waits for a person, with a value if it asks for one
    Answer {
        #[arg(allow_hyphen_values = false, allow_negative_numbers = true)]
        value: Vec<String>,
        /// Answer only the prompt with this id, which `status` gives
        #[arg(long, value_name = "ID")]
        prompt: Option<u64>,
    },
    /// Set setpoints by hand while no job is running, such as liquid_flow="2 kg/s"
    Set {
        #[arg(required = true, value_name = "NAME=VALUE", value_parser = super::named_value)]
        values: Vec<(String, String)>,
    },
}

#[derive(clap::Args)]
pub(crate) struct Record {
    /// Record for this long, such as "60 s", and then print the results [default: until --end, and 1 h at most]
    #[arg(long = "for", value_name = "TIME")]
    pub(crate) length: Option<String>,
    /// The name that the run is listed under
    #[arg(long)]
    pub(crate) name: Option<String>,
    /// End the record that is under way, and print its results
    #[arg(long, conflicts_with_all = ["length", "name", "rig"])]
    pub(crate) end: bool,
    /// Record this rig with no daemon. Its outputs are first made safe
    #[arg(long, requires = "length")]
    pub(crate) rig: Option<PathBuf>,
}

#[derive(Clone, Copy)]
pub(crate) enum Moment {
    Exact(DateTime<Utc>),
    Local(NaiveDateTime),
    TimeOfDay(NaiveTime),
}

fn moment(text: &str) -> Result<Moment, String> {
    let plain = text.trim().replace('T', " ");
    let exact = DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(&plain, "%Y-%m-%d %H:%M%:z"));
    let local = ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S"]
        .iter()
        .find_map(|format| NaiveDateTime::parse_from_str(&plain, format).ok());
    let parsed = exact
        .ok()
        .map(|time| Moment::Exact(time.to_utc()))
        .or(local.map(Moment::Local))
        .or(plain.parse().ok().map(Moment::TimeOfDay));
    parsed.ok_or("write it as 18:00, \"2027-03-31 18:00\" or \"2027-03-31 18:00+02:00\"".to_owned())
}

impl Moment {
    /// A time of day is the next one after `after`. Where daylight saving leaves a doubt, nothing is guessed.
    pub(crate) fn resolve(self, after: DateTime<Utc>) -> Result<DateTime<Utc>, String> {
        let after = after.with_timezone(&Local).naive_local();
        let local = match self {
            Self::Exact(time) => return Ok(time),
            Self::Local(local) => local,
            Self::TimeOfDay(time) if time > after.time() => after.date().and_time(time),
            Self::TimeOfDay(time) => after.date().succ_opt().unwrap_or_default().and_time(time),
        };
        let shown = local.format("%Y-%m-%d %H:%M");
        match Local.from_local_datetime(&local) {
            LocalResult::Single(time) => Ok(time.to_utc()),
            LocalResult::Ambiguous(a, b) => Err(format!(
                "{shown} comes twice, as the clocks go back; write \"{shown}{}\" or \"{shown}{}\"",
                a.offset(),
                b.offset()
            )),
            LocalResult::None => Err(format!(
                "there is no {shown}, as the clocks go forward; choose another time"
            )),
        }
    }
}
