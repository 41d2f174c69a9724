//! Plays a scenario against the daemon. It acts on the rig's thread while the daemon's other threads are at rest, so a
//! seed always takes the same course.

mod conduct;
mod guard;
mod judge;
mod operator;
mod troubles;

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use conduct::Conduct;
use daq::{Claimant, Clock, Holder, Registry};
use plan::Plan;
use rig::{OutputId, Per, Rig};
use simulator::VirtualRig;
use tokio::sync::broadcast;
use troubles::set_disk_full;

use super::Broken;
use super::history::History;
use super::outputs::is_safe;
use super::scenario::{Ambush, Happening, Scenario};
use crate::daemon::Daemon;
use crate::session::simulation::{Moment, Simulation};
use crate::{Announcement, Rehearsal};

const DATABASE: &str = "flowloop.db";
const FOREVER: Duration = Duration::from_secs(60);

/// How much a search has tried.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) completed_runs: usize,
    runs: usize,
    faults: usize,
    restarts: usize,
    rescues: usize,
    latches: usize,
    seconds: usize,
}

impl Tally {
    pub(super) fn add(&mut self, other: &Self) {
        self.completed_runs += other.completed_runs;
        self.runs += other.runs;
        self.faults += other.faults;
        self.restarts += other.restarts;
        self.rescues += other.rescues;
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
    Crashed {
        down: f64,
        is_guarded: bool,
    },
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
    events: Option<broadcast::Receiver<Announcement>>,
    fate: Fate,
    /// Seconds to let pass before the next daemon finds the rig.
    downtime: f64,
    world: Option<VirtualRig>,
    history: History,
    /// When the current job or idle period began, until its campaign is known.
    new_epoch: Option<f64>,
    epochs: BTreeMap<i64, f64>,
    points: BTreeMap<String, usize>,
    commands: Per<OutputId, f64>,
    conduct: Conduct,
    /// When the daemon started, when it last began to watch the rig afresh, and when it first did so after a reset.
    started: f64,
    watched_since: f64,
    latches_from: Option<f64>,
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
        if matches!(lab.fate, Fate::Crashed { .. }) {
            return fresh;
        }
        let downtime = std::mem::take(&mut lab.downtime);
        let world = lab
            .world
            .as_ref()
            .map_or(fresh, |world| world.resumed(clock, downtime));
        lab.new_epoch = Some(world.now());
        lab.watched_since = world.now();
        lab.latches_from.get_or_insert(world.now());
        lab.world.insert(world).clone()
    }

    fn tick(&self, moment: Moment<'_>) {
        let mut lab = self.get();
        let daemon = lab.daemon.upgrade().unwrap();
        if matches!(lab.fate, Fate::Crashed { .. } | Fate::Dismissed) {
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
            lab.verdict = Err(Broken(format!("at {now:.2} s, {what}")));
            lab.fate = Fate::Dismissed;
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
        if let Some(epoch) = self.new_epoch.take()
            && daemon.state().running.is_some()
        {
            moment.outbox.commit();
            let connection = rusqlite::Connection::open(self.database()).unwrap();
            let last = connection.query_row("SELECT max(id) FROM campaigns", [], |row| row.get(0));
            if let Ok(id) = last {
                _ = self.epochs.entry(id).or_insert(epoch);
            }
        }
        self.judge(daemon, &world, now)?;
        let is_sprung =
            |ambush: &mut Ambush| !is_safe(&self.rig, ambush.output, self.commands[ambush.output]);
        if let Some(ambush) = self.scenario.ambush.take_if(is_sprung) {
            self.script.extend(
                ambush
                    .script
                    .into_iter()
                    .map(|(after, happening)| (now + after, happening)),
            );
            self.script
                .make_contiguous()
                .sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        if self
            .disk_full_until
            .take_if(|until| *until <= now)
            .is_some()
        {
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

    fn start_daemon(&mut self, simulation: Arc<dyn Simulation>) -> Arc<Daemon> {
        let database = self.database();
        let rehearsal = Rehearsal {
            seed: self.seed,
            speed: None,
        };
        let claim = Claimant::new(
            Registry::in_folder(&self.folder),
            &self.rig,
            true,
            Holder::Daemon,
            Some(&database),
        )
        .take()
        .unwrap();
        let daemon = Daemon::new(Rig::clone(&self.rig), &database, Some(rehearsal), claim).unwrap();
        let daemon = Arc::new(Daemon {
            simulation: Some(simulation),
            ..daemon
        });
        self.events = Some(daemon.events.subscribe());
        // A daemon that cannot start on a full disk is started again once there is room.
        if let Err(error) = daemon.settle() {
            self.disk_full_until
                .take()
                .unwrap_or_else(|| panic!("the daemon does not start: {error}"));
            set_disk_full(&database, false);
            daemon.settle().unwrap();
        }
        self.downtime = if let Fate::Crashed { down, .. } = self.fate {
            down
        } else {
            0.0
        };
        self.started = self.history.truths.last().map_or(0.0, |(t, _)| *t) + self.downtime;
        self.daemon = Arc::downgrade(&daemon);
        self.fate = Fate::Runs;
        self.is_set_by_hand = false;
        daemon
    }
}

pub(super) fn run(seed: u64, is_verbose: bool) -> Result<Tally, Broken> {
    // A folder in memory makes each commit quick.
    let folder = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let scenario = Scenario::of(seed);
    let rig_file = folder.path().join("rig.toml");
    if is_verbose {
        println!("{}\n{}", scenario.rig, scenario.plans.join("\n"));
    }
    fs::write(&rig_file, &scenario.rig).unwrap();
    let rig = Arc::new(Rig::load(&rig_file).unwrap_or_else(|problems| panic!("{problems}")));
    let plan = |text: &String| {
        Plan::for_rig("plan.toml", text, rig.clone())
            .unwrap_or_else(|problems| panic!("{problems}"))
    };
    let shared = Arc::new(Shared(Mutex::new(Laboratory {
        seed,
        is_verbose,
        points: scenario
            .plans
            .iter()
            .map(plan)
            .map(|plan| (plan.name, plan.passes.len()))
            .collect(),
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
        new_epoch: None,
        epochs: BTreeMap::new(),
        conduct: Conduct::default(),
        started: 0.0,
        watched_since: 0.0,
        latches_from: None,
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
        daemon.serve(|_| {});
        let mut lab = shared.get();
        if lab.fate == Fate::Dismissed {
            std::mem::replace(&mut lab.verdict, Ok(()))?;
            lab.check_record()?;
            return Ok(std::mem::take(&mut lab.tally));
        }
        lab.conduct.daemon_has_gone();
        if let Fate::Crashed {
            is_guarded: true, ..
        } = lab.fate
        {
            lab.guard_the_rig()?;
            lab.tally.rescues += 1;
        }
        lab.tally.restarts += 1;
    }
}
