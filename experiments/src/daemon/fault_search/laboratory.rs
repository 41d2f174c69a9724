//! Plays a scenario against the daemon. It acts on the rig's thread while the daemon's other threads are at rest, so a
//! seed always takes the same course.

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use daq::{Claim, Clock, FaultKind, Registry, Rig};
use serde_json::Value;
use simulator::VirtualRig;
use tokio::sync::broadcast;

use super::Broken;
use super::history::{History, Spell, Tampering};
use super::outputs::{self, Demand};
use super::record::Record;
use super::scenario::{CALM, Command, Happening, Scenario};
use crate::campaign::simulation::{Moment, Simulation};
use crate::daemon::queue::has_ended;
use crate::daemon::{Daemon, Submission};
use crate::{Plan, Rehearsal};

/// By this time every job must have ended, and the rig must be idle.
const DEADLINE: f64 = CALM + 400.0;
const DATABASE: &str = "flowloop.db";
const FOREVER: Duration = Duration::from_secs(60);

/// How much a search has tried.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) completed_runs: usize,
    runs: usize,
    faults: usize,
    restarts: usize,
    latches: usize,
    seconds: usize,
}

impl Tally {
    pub(super) fn add(&mut self, other: &Self) {
        self.completed_runs += other.completed_runs;
        self.runs += other.runs;
        self.faults += other.faults;
        self.restarts += other.restarts;
        self.latches += other.latches;
        self.seconds += other.seconds;
    }
}

/// What becomes of the daemon that is running.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Runs,
    /// It has been asked to end, and another is started then.
    Quits,
    /// It is cut off from the rig, and another is started after some seconds.
    Crashed(f64),
    /// The verdict is in.
    Dismissed,
}

struct Laboratory {
    seed: u64,
    is_verbose: bool,
    rig: Arc<Rig>,
    scenario: Scenario,
    script: VecDeque<(f64, Happening)>,
    /// Holds the database and the rig's claim. A crash leaves it to the old daemon, and goes on with a copy.
    folder: PathBuf,
    daemon: Weak<Daemon>,
    events: Option<broadcast::Receiver<Value>>,
    fate: Fate,
    /// Seconds to let pass before the next daemon finds the rig.
    downtime: f64,
    world: Option<VirtualRig>,
    history: History,
    /// When the spell that has just begun did, until its campaign is known.
    new_spell: Option<f64>,
    epochs: BTreeMap<i64, f64>,
    points: BTreeMap<String, usize>,
    commands: Vec<f64>,
    started: f64,
    /// Since when the rig has been latched, or had nothing to do. The daemon is believed that it latched, never that it
    /// was freed.
    latched: Option<f64>,
    at_rest: Option<f64>,
    is_set_by_hand: bool,
    disk_full_until: Option<f64>,
    next_round: f64,
    continued: usize,
    tally: Tally,
    verdict: Result<(), Broken>,
}

struct Shared(Mutex<Laboratory>);

impl Shared {
    fn get(&self) -> MutexGuard<'_, Laboratory> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Simulation for Shared {
    fn virtual_rig(&self, rig: &Arc<Rig>, clock: Clock) -> VirtualRig {
        let mut lab = self.get();
        let fresh = VirtualRig::new(rig.clone(), lab.seed, clock);
        if matches!(lab.fate, Fate::Crashed(_)) {
            return fresh;
        }
        let downtime = std::mem::take(&mut lab.downtime);
        let world = lab.world.as_ref().map_or(fresh, |world| world.resumed(clock, downtime));
        lab.new_spell = Some(world.now());
        lab.world.insert(world).clone()
    }

    fn tick(&self, moment: Moment<'_>) {
        let mut lab = self.get();
        let daemon = lab.daemon.upgrade().unwrap();
        if matches!(lab.fate, Fate::Crashed(_) | Fate::Dismissed) {
            return daemon.quit("the search");
        }
        // The watcher may be the thread that has panicked.
        let waited = std::time::Instant::now();
        while moment.remote.unread_progress() > 0 && waited.elapsed() < FOREVER {
            std::thread::yield_now();
        }
        daemon.ownership.journal.flush(FOREVER);
        if let Err(Broken(what)) = lab.tick(&daemon, &moment) {
            let now = lab.world.as_ref().map_or(0.0, VirtualRig::now);
            (lab.verdict, lab.fate) = (Err(Broken(format!("at {now:.2} s, {what}"))), Fate::Dismissed);
        }
    }
}

/// Makes every write fail, or ends that.
fn set_disk_full(database: &Path, is_full: bool) {
    let connection = rusqlite::Connection::open(database).unwrap();
    for table in ["campaigns", "runs", "readings", "events", "jobs", "trips", "journal"] {
        for change in ["INSERT", "UPDATE"] {
            let sql = match is_full {
                true => format!(
                    "CREATE TRIGGER IF NOT EXISTS full_{table}_{change} BEFORE {change} ON {table}
                    BEGIN SELECT raise(FAIL, 'database or disk is full'); END"
                ),
                false => format!("DROP TRIGGER IF EXISTS full_{table}_{change}"),
            };
            connection.execute_batch(&sql).unwrap();
        }
    }
}

impl Laboratory {
    fn database(&self) -> PathBuf {
        self.folder.join(DATABASE)
    }

    fn tell(&self, now: f64, what: std::fmt::Arguments<'_>) {
        if self.is_verbose {
            println!("{now:7.2} {what}");
        }
    }

    fn tick(&mut self, daemon: &Arc<Daemon>, moment: &Moment<'_>) -> Result<(), Broken> {
        let world = self.world.clone().unwrap();
        let now = world.now();
        if let Some(epoch) = self.new_spell.take().filter(|_| daemon.state().running.is_some()) {
            moment.outbox.commit();
            let connection = rusqlite::Connection::open(self.database()).unwrap();
            let last = connection.query_row("SELECT max(id) FROM campaigns", [], |row| row.get(0));
            last.into_iter().for_each(|id| _ = self.epochs.entry(id).or_insert(epoch));
        }
        self.judge(daemon, &world, now)?;
        if self.disk_full_until.take_if(|until| *until <= now).is_some() {
            set_disk_full(&self.database(), false);
        }
        while matches!(self.fate, Fate::Runs | Fate::Quits)
            && let Some((_, happening)) = self.script.pop_front_if(|(due, _)| *due <= now)
        {
            self.tell(now, format_args!("* {happening:?}"));
            moment.outbox.commit();
            self.happen(daemon, &world, happening, now)?;
            daemon.ownership.journal.flush(FOREVER);
            moment.outbox.commit();
        }
        if self.disk_full_until.is_some() {
            moment.outbox.commit();
        }
        if now >= self.next_round && self.fate == Fate::Runs {
            self.next_round = now + 1.0;
            self.see_jobs_through(daemon, now)?;
        }
        Ok(())
    }

    fn judge(&mut self, daemon: &Daemon, world: &VirtualRig, now: f64) -> Result<(), Broken> {
        let (rig, commands) = (self.rig.clone(), world.true_commands());
        self.history.truths.push((now, (0..rig.sensors.len()).map(|channel| world.true_value(channel)).collect()));
        for tampering in self.history.tamperings.iter_mut().filter(|tampering| tampering.during.end > now) {
            if commands[tampering.output] != tampering.value {
                tampering.during.end = now;
            }
        }
        let settled_latch = self.latched.filter(|since| now - since.max(self.started) > 0.3);
        while let Some(event) = self.events.as_mut().and_then(|events| events.try_recv().ok()) {
            self.tell(now, format_args!("  {}: {}", event["kind"], event["text"]));
            if settled_latch.is_some() && event["text"].as_str().unwrap().ends_with("has started") {
                return Err(Broken(format!("{} while the rig is latched", event["text"])));
            }
        }
        for (index, output) in rig.outputs.iter().enumerate() {
            let was_safe = outputs::is_safe(&rig, index, self.commands[index]);
            if was_safe != outputs::is_safe(&rig, index, commands[index]) {
                self.tell(now, format_args!("    {} is at {:.2}", output.name, commands[index]));
                if was_safe && settled_latch.is_some() {
                    return Err(Broken(format!("{} was started while the rig is latched", output.name)));
                }
            }
        }
        match (daemon.ownership.latch(), self.latched) {
            (None, Some(_)) => return Err(Broken("the latch is gone, and nobody has reset it".to_owned())),
            (Some(_), None) => (self.latched, self.tally.latches) = (Some(now), self.tally.latches + 1),
            _ => {}
        }
        let has_job = daemon.state().running.is_some();
        self.is_set_by_hand &= !has_job;
        self.at_rest = (!has_job && !self.is_set_by_hand).then(|| self.at_rest.unwrap_or(now));
        let demands = [
            self.latched.map(|since| Demand { cause: "the latch", since }),
            self.at_rest.map(|since| Demand { cause: "having nothing to do", since }),
            outputs::hazard(&rig, &self.history, self.scenario.limits_frozen, now),
        ];
        for demand in demands.into_iter().flatten() {
            outputs::check(
                &rig,
                &self.history,
                &commands,
                Demand { since: demand.since.max(self.started), ..demand },
                now,
            )?;
        }
        self.commands = commands;
        Ok(())
    }

    fn happen(
        &mut self,
        daemon: &Arc<Daemon>,
        world: &VirtualRig,
        happening: Happening,
        now: f64,
    ) -> Result<(), Broken> {
        match happening {
            Happening::Command(command) => self.command(daemon, command, now),
            Happening::Fault { device, kind, seconds } => {
                world.inject(device, kind, seconds);
                // These two happen once. A connection stays deaf until it is replaced.
                let lasting = if matches!(kind, FaultKind::Deaf | FaultKind::SwitchedOn) { 0.0 } else { seconds };
                self.history.faults.push(Spell { device, kind, during: now..now + lasting });
                let before = std::mem::replace(&mut self.commands, world.true_commands());
                for (output, value) in self.commands.iter().copied().enumerate() {
                    let tampering = Tampering { output, value, during: now..f64::INFINITY };
                    self.history.tamperings.extend(((value - before[output]).abs() > 0.05).then_some(tampering));
                }
                self.tally.faults += 1;
            }
            Happening::Crash { down, other_database } => {
                daemon.ownership.claim().unwrap().store_bars().unwrap();
                if other_database {
                    self.check_record()?;
                    (self.epochs, self.disk_full_until) = (BTreeMap::new(), None);
                }
                let copy = self.folder.join("next");
                fs::create_dir(&copy).unwrap();
                for file in fs::read_dir(&self.folder).unwrap().map(Result::unwrap).filter(|file| file.path().is_file())
                {
                    let name = file.file_name().into_string().unwrap();
                    if !(name.ends_with("-shm") || (other_database && name.starts_with(DATABASE))) {
                        fs::copy(file.path(), copy.join(name)).unwrap();
                    }
                }
                (self.folder, self.world, self.fate) = (copy, Some(world.take_away()), Fate::Crashed(down));
            }
            Happening::Restart => {
                self.fate = Fate::Quits;
                // A second signal would tell it to give up.
                if !daemon.state().quitting {
                    daemon.quit("SIGTERM");
                }
            }
            Happening::DiskFull { seconds } if self.database().exists() => {
                self.disk_full_until = Some(now + seconds);
                set_disk_full(&self.database(), true);
            }
            Happening::DatabaseDeleted if self.database().exists() => {
                self.check_record()?;
                (self.epochs, self.disk_full_until) = (BTreeMap::new(), None);
                ["", "-wal", "-shm"]
                    .iter()
                    .for_each(|end| drop(fs::remove_file(self.folder.join(format!("{DATABASE}{end}")))));
            }
            Happening::DiskFull { .. } | Happening::DatabaseDeleted => {}
        }
        Ok(())
    }

    fn command(&mut self, daemon: &Arc<Daemon>, command: Command, now: f64) {
        let job_in =
            |states: &[&str]| daemon.state().jobs.iter().find(|job| states.contains(&&*job.state)).map(|job| job.id);
        let outcome = match command {
            Command::Submit(plan) => {
                let plan = self.scenario.plans[plan].clone();
                daemon.submit(&Submission { plan, file: None, start: None, end_by: None }).map(drop)
            }
            Command::Stop => {
                (self.latched, self.is_set_by_hand) = (self.latched.or(Some(now)), false);
                daemon.stop();
                Ok(())
            }
            Command::Reset => daemon.reset().inspect(|()| self.latched = None),
            Command::Pause => daemon.pause(),
            Command::Resume => daemon.resume(),
            Command::Abort => daemon.abort(),
            Command::Skip => daemon.skip(),
            Command::Answer => daemon.answer(""),
            Command::SetByHand => {
                let values =
                    [("flow", "2 kg/s"), ("compressor", "on")].map(|(name, value)| (name.into(), value.into()));
                daemon.set(&values).inspect(|()| self.is_set_by_hand = true)
            }
            Command::Continue => {
                job_in(&["failed", "aborted", "interrupted"]).map_or(Ok(()), |job| daemon.take_up(job))
            }
            Command::Cancel => job_in(&["queued"]).map_or(Ok(()), |job| daemon.cancel(job)),
        };
        outcome.err().iter().for_each(|refusal| self.tell(now, format_args!("  {command:?} was refused: {refusal}")));
    }

    /// Once the faults have ended, an operator must be able to bring every job to its end.
    fn see_jobs_through(&mut self, daemon: &Arc<Daemon>, now: f64) -> Result<(), Broken> {
        if now < self.history.last_end(|_| true) || self.disk_full_until.is_some() || !self.script.is_empty() {
            return Ok(());
        }
        if now > DEADLINE {
            return Err(Broken(format!("the daemon has not recovered: {}", daemon.status())));
        }
        let needed = [(self.latched.is_some(), Command::Reset), (daemon.remote.is_paused(), Command::Resume)];
        needed
            .into_iter()
            .filter(|(is_needed, _)| *is_needed)
            .for_each(|(_, command)| self.command(daemon, command, now));
        if daemon.state().question.is_some() {
            self.command(daemon, Command::Answer, now);
        }
        if daemon.status()["state"] == "idle" && daemon.state().jobs.iter().all(has_ended) {
            self.continued += 1;
            match self.continued <= self.scenario.plans.len() {
                true => self.command(daemon, Command::Continue, now),
                false => (self.fate, self.tally.seconds) = (Fate::Dismissed, now as usize),
            }
        }
        Ok(())
    }

    fn check_record(&mut self) -> Result<(), Broken> {
        if self.database().exists() {
            let record = Record { rig: &self.rig, history: &self.history, epochs: &self.epochs, points: &self.points };
            let [completed, all] = record.check(&self.database())?;
            (self.tally.completed_runs, self.tally.runs) =
                (self.tally.completed_runs + completed, self.tally.runs + all);
        }
        Ok(())
    }

    fn start_daemon(&mut self, simulation: Arc<dyn Simulation>) -> Arc<Daemon> {
        let (database, rehearsal) = (self.database(), Rehearsal { seed: self.seed, speed: None });
        let claim =
            Claim::take_in(Registry::in_folder(&self.folder), &self.rig, true, "daemon", Some(&database)).unwrap();
        let daemon = Daemon::new(Rig::clone(&self.rig), &database, Some(rehearsal), claim).unwrap();
        let daemon = Arc::new(Daemon { simulation: Some(simulation), ..daemon });
        self.events = Some(daemon.events());
        // A daemon that cannot start on a full disk is started again once there is room.
        if let Err(error) = daemon.settle() {
            self.disk_full_until.take().unwrap_or_else(|| panic!("the daemon does not start: {error}"));
            set_disk_full(&database, false);
            daemon.settle().unwrap();
        }
        self.downtime = if let Fate::Crashed(down) = self.fate { down } else { 0.0 };
        self.started = self.history.truths.last().map_or(0.0, |(t, _)| *t) + self.downtime;
        (self.daemon, self.fate, self.is_set_by_hand) = (Arc::downgrade(&daemon), Fate::Runs, false);
        daemon
    }
}

pub(super) fn run(seed: u64, is_verbose: bool) -> Result<Tally, Broken> {
    // A folder in memory makes each commit quick.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let (scenario, rig_file) = (Scenario::of(seed), folder.path().join("rig.toml"));
    if is_verbose {
        println!("{}\n{}", scenario.rig, scenario.plans.join("\n"));
    }
    fs::write(&rig_file, &scenario.rig).unwrap();
    let rig = Arc::new(Rig::load(&rig_file).unwrap_or_else(|problems| panic!("{problems}")));
    let plan =
        |text: &String| Plan::for_rig("plan.toml", text, rig.clone()).unwrap_or_else(|problems| panic!("{problems}"));
    let shared = Arc::new(Shared(Mutex::new(Laboratory {
        seed,
        is_verbose,
        points: scenario.plans.iter().map(plan).map(|plan| (plan.name, plan.passes.len())).collect(),
        commands: rig.outputs.iter().map(|output| output.safe).collect(),
        rig,
        script: scenario.script.iter().copied().collect(),
        scenario,
        folder: folder.path().to_owned(),
        daemon: Weak::new(),
        events: None,
        fate: Fate::Runs,
        downtime: 0.0,
        world: None,
        history: History::default(),
        new_spell: None,
        epochs: BTreeMap::new(),
        started: 0.0,
        latched: None,
        at_rest: None,
        is_set_by_hand: false,
        disk_full_until: None,
        next_round: 0.0,
        continued: 0,
        tally: Tally::default(),
        verdict: Ok(()),
    })));
    loop {
        let daemon = shared.get().start_daemon(shared.clone());
        daemon.serve();
        let mut lab = shared.get();
        if lab.fate == Fate::Dismissed {
            std::mem::replace(&mut lab.verdict, Ok(()))?;
            lab.check_record()?;
            return Ok(std::mem::take(&mut lab.tally));
        }
        lab.tally.restarts += 1;
    }
}
