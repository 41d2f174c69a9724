//! The runner against a rig that does at once what it is told. Its flow is 0.02 kg/s for each per cent of the pump.

use std::sync::Arc;

use plan::Plan;
use records::RunStatus;
use rig::{ChannelId, Rig, Sample, Target};

use super::{Done, Order, Runner};
use crate::ending::Ending;

const RIG: &str = "name = 'bench'
[devices]
drive = { profile = 'abb-drive', host = '127.0.0.1:1' }
relays = { profile = 'waveshare-relay', host = '127.0.0.1:2' }
meter = { profile = 'promass-83', host = '127.0.0.1:3', poll = '10 Hz' }
[channels]
flow = { quantity = 'mass_flow', device = 'meter', input = 'mass_flow', unit = 'kg/s' }
[outputs]
valve = { device = 'relays', output = 'relay1', safe = 'off' }
pump = { device = 'drive', output = 'speed', safe = '0 %' }
";
const TICK: f64 = 0.05;

fn plan(text: &str) -> Plan {
    let texts = [("rig.toml".into(), RIG.to_owned())];
    let rig = labfile::with_texts(&texts, || Rig::load("rig.toml".as_ref()))
        .unwrap_or_else(|problems| panic!("{problems}"));
    Plan::for_rig("plan.toml", text, Arc::new(rig)).unwrap_or_else(|problems| panic!("{problems}"))
}

struct Bench<'a> {
    rig: &'a Rig,
    runner: Runner<'a>,
    ticks: u32,
    is_meter_silent: bool,
    /// Each value that an output was given: the time, its name, and the value.
    writes: Vec<(f64, &'a str, f64)>,
    kilograms: f64,
    runs: Vec<(RunStatus, Option<String>)>,
    windows: Vec<f64>,
    warnings: Vec<String>,
    ending: Option<Ending>,
}

impl<'a> Bench<'a> {
    fn new(plan: &'a Plan) -> Self {
        Self::after(plan, Done::default())
    }

    fn after(plan: &'a Plan, done: Done) -> Self {
        Self {
            rig: &plan.rig,
            runner: Runner::new(plan, done, f64::INFINITY),
            ticks: 0,
            is_meter_silent: false,
            writes: Vec::new(),
            kilograms: 0.0,
            runs: Vec::new(),
            windows: Vec::new(),
            warnings: Vec::new(),
            ending: None,
        }
    }

    fn now(&self) -> f64 {
        f64::from(self.ticks) * TICK
    }

    fn values(&self, output: &str, from: f64) -> Vec<(f64, f64)> {
        self.writes
            .iter()
            .filter(|write| write.1 == output && write.0 >= from)
            .map(|write| (write.0, write.2))
            .collect()
    }

    fn value(&self, output: &str) -> f64 {
        self.values(output, 0.0)
            .last()
            .map_or(0.0, |(_, value)| *value)
    }

    fn make_safe(&mut self) {
        self.writes
            .extend([(self.now(), "valve", 0.0), (self.now(), "pump", 0.0)]);
    }

    fn trip(&mut self, repeat: bool) {
        self.make_safe();
        self.runner.tripped("a trip".to_owned(), repeat, self.now());
        self.ticks += 1;
    }

    fn pause(&mut self, from: f64, to: f64) {
        self.run_to(from).runner.pause(from);
        self.run_to(to).runner.resume(to);
    }

    fn run_to(&mut self, end: f64) -> &mut Self {
        while self.now() < end - 1e-9 && self.ending.is_none() {
            let flow = 2.0 * self.value("pump");
            if self.ticks.is_multiple_of(2) && !self.is_meter_silent {
                self.runner
                    .observe(&Sample::exact(ChannelId::at(0), self.now(), flow));
            }
            for order in self.runner.advance(self.now()) {
                self.obey(order);
            }
            self.kilograms += 2.0 * self.value("pump") * TICK;
            self.ticks += 1;
        }
        self
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::Set { setpoint, target } => {
                self.writes
                    .push((self.now(), &self.rig[setpoint].name, target.value()));
                self.runner.applied(setpoint);
            }
            Order::Switch(switching) => {
                for (setpoint, value) in switching.targets {
                    self.writes
                        .push((self.now(), &self.rig[setpoint].name, value));
                    // A long pulse stays under way.
                    if switching.width.is_none_or(|width| width < 10.0) {
                        self.runner.applied(setpoint);
                    }
                }
            }
            Order::CheckOutputs => self.runner.outputs_checked(),
            Order::EndRun(end) => self.runs.push((end.status(), end.reason())),
            Order::Record { .. } => self.windows.push(self.now()),
            Order::Warn(text) => self.warnings.push(text),
            Order::MakeSafe(_) => self.make_safe(),
            Order::Finish(ending) => {
                self.make_safe();
                self.ending = Some(ending);
            }
            _ => {}
        }
    }

    fn finish(&mut self) -> String {
        self.run_to(3600.0).ending.as_ref().unwrap().to_string()
    }

    /// The most that the pump rises in any second from some time on.
    fn steepest_rise(&self, from: f64) -> f64 {
        let values = self.values("pump", from);
        let rise = |(t, value): &(f64, f64)| {
            values
                .iter()
                .filter(|(later, _)| (*t..=t + 1.0).contains(later))
                .map(|(_, own)| own - value)
                .fold(0.0, f64::max)
        };
        values.iter().map(rise).fold(0.0, f64::max)
    }
}

const SWEEP: &str = "sweep = { speed = ['95 %', '30 %'] }\nschedule = { on_failure = 'skip' }\n";
const DOSE: &str =
    "{ wait = { until = 'total(flow) > 8 kg', timeout = '30 s' } }, { set = { pump = '0 %' } }";
const RECORD: &str = "{ record = { for = '2 s' } }";

#[test]
fn a_point_that_is_skipped_or_trips_never_gives_an_output_its_value_afterwards() {
    let plan = plan(&format!(
        "{SWEEP}step = [{{ wait = '4 s' }}, {{ set = {{ pump = '$speed' }} }}, {RECORD}]"
    ));
    let mut skipped = Bench::new(&plan);
    skipped.run_to(2.0).runner.skip(None, 2.0);
    skipped.finish();
    let mut tripped = Bench::new(&plan);
    tripped.run_to(5.0).trip(false);
    tripped.finish();
    for (bench, since) in [(skipped, 2.0), (tripped, 5.0)] {
        assert!(
            bench
                .values("pump", since)
                .iter()
                .all(|(_, value)| [0.0, 0.3].contains(value)),
            "{:?}",
            bench.writes
        );
        assert_eq!(bench.runs[1], (RunStatus::Completed, None));
    }
}

#[test]
fn a_continued_campaign_takes_nothing_from_a_point_that_never_completed() {
    let steps = "{ when = '$speed > 50 %', set = { valve = 'on' } }, { set = { pump = '$speed' } }";
    let plan = plan(&format!(
        "sweep = {{ speed = ['95 %', '30 %', '40 %'] }}\nstep = [{steps}, {RECORD}]"
    ));
    let mut bench = Bench::after(
        &plan,
        Done {
            passes: 2,
            failed_passes: 1,
            teardown: false,
        },
    );
    bench.runner.recall(1, 1);
    bench.finish();
    assert_eq!(
        bench.writes.iter().map(|write| write.2).collect::<Vec<_>>(),
        [0.3, 0.4, 0.0, 0.0]
    );
    assert!(
        bench.warnings[0].contains("valve at off"),
        "{:?}",
        bench.warnings
    );
}

#[test]
fn what_the_last_point_has_left_on_is_off_in_the_tear_down_and_in_a_pause() {
    for first in [
        "{ set = { valve = 'on' } }, { wait = '60 s' }",
        "{ pulse = { valve = 'on', for = '60 s' } }",
    ] {
        let plan = plan(&format!(
            "step = [{first}, {RECORD}]\nteardown = [{{ wait = '20 s' }}]"
        ));
        for is_paused in [false, true] {
            let mut bench = Bench::new(&plan);
            bench.run_to(3.0);
            if is_paused {
                bench.runner.pause(3.0);
            }
            bench.runner.skip(None, 3.0);
            assert_eq!(
                (bench.value("valve"), bench.run_to(3.2).value("valve")),
                (1.0, 0.0)
            );
            assert!(bench.ending.is_none());
        }
    }
}

#[test]
fn the_rig_comes_back_no_faster_than_the_plan_took_it_there() {
    let ramp = "{ ramp = { pump = '80 %', over = '8 s' } }";
    let stairs = ["20", "40", "60", "80"]
        .map(|to| format!("{{ set = {{ pump = '{to} %' }} }}, {{ wait = '2 s' }}"))
        .join(", ");
    let ramp_then_jump =
        "{ ramp = { pump = '60 %', over = '6 s' } }, { wait = '2 s' }, { set = { pump = '80 %' } }";
    for (setup, steepest, shortest) in [
        (ramp, 0.11, 8.0),
        (&stairs, 0.2, 6.0),
        (ramp_then_jump, 0.2, 8.0),
    ] {
        let plan = plan(&format!(
            "setup = [{setup}]\nstep = [{{ record = {{ for = '10 s' }} }}]"
        ));
        let mut bench = Bench::new(&plan);
        bench.run_to(12.0).trip(true);
        assert_eq!(bench.finish(), "ended as completed");
        assert!(
            bench.steepest_rise(12.0) <= steepest + 1e-9,
            "{setup}: {:?}",
            bench.values("pump", 12.0)
        );
        assert!(
            (shortest..shortest + 1.0).contains(&(bench.windows[1] - 12.0)),
            "{setup}: {:?}",
            bench.windows
        );
    }
}

#[test]
fn outputs_come_back_in_the_plans_order_and_with_its_wait() {
    let setup = "{ set = { valve = 'on' } }, { wait = '5 s' }, { set = { pump = '50 %' } }";
    let plan = plan(&format!(
        "setup = [{setup}]\nstep = [{{ record = {{ for = '10 s' }} }}]"
    ));
    let mut bench = Bench::new(&plan);
    bench.run_to(8.0).trip(true);
    bench.finish();
    let [valve, pump] = ["valve", "pump"].map(|output| bench.values(output, 8.01)[0].0);
    assert!(pump - valve >= 5.0, "{:?}", bench.writes);
}

#[test]
fn a_skipped_point_is_taken_back_by_its_own_ramp() {
    let steps = "{ ramp = { pump = '80 %', over = '2 s' } }, { record = { for = '9 s' } }, { ramp = { pump = '0 %', over = '8 s' } }";
    let plan = plan(&format!(
        "step = [{steps}]\nteardown = [{{ wait = '1 s' }}]"
    ));
    let mut bench = Bench::new(&plan);
    bench.run_to(5.0).runner.skip(None, 5.0);
    assert!((bench.run_to(9.0).value("pump") - 0.4).abs() < 0.03);
    assert_eq!(bench.run_to(13.2).value("pump"), 0.0);
}

/// At 1 kg/s, and with a ramp that gives 2 kg before the dose begins.
#[test]
fn no_pause_enlarges_a_dose() {
    let on = "{ set = { pump = '50 %' } }";
    let off = "{ set = { pump = '0 %' } }";
    let doses = [
        (format!("{on}, {DOSE}"), 8.0),
        (format!("{on}, {{ wait = '3 s' }}, {DOSE}"), 11.0),
        (
            format!("{on}, {{ record = {{ for = '3 s' }} }}, {DOSE}"),
            11.0,
        ),
        (
            format!("{{ ramp = {{ pump = '50 %', over = '4 s' }} }}, {DOSE}"),
            10.0,
        ),
        (
            format!("{on}, {{ wait = '4 s' }}, {{ wait = '4 s' }}, {off}"),
            8.0,
        ),
        (
            format!("{on}, {{ record = {{ for = '8 s', as = 'dose' }} }}, {off}"),
            8.0,
        ),
        (
            format!(
                "{on}, {{ wait = '4 s' }}, {{ record = {{ for = '4 s', as = 'dose' }} }}, {off}"
            ),
            8.0,
        ),
        (
            format!(
                "{on}, {{ wait = '8 s' }}, {{ set = {{ pump = '5 %' }} }}, {{ wait = '1 s' }}, {off}"
            ),
            8.1,
        ),
        (
            format!(
                "{on}, {{ repeat = {{ until = 'total(flow) > 7.5 kg', at_most = 20, steps = [{{ wait = '1 s' }}] }} }}, {off}"
            ),
            8.0,
        ),
    ];
    for (steps, kilograms) in doses {
        let plan = plan(&format!("step = [{steps}, {RECORD}]"));
        for (from, to) in [
            (1.0, 1.5),
            (2.0, 6.0),
            (6.0, 6.5),
            (2.0, 100.0),
            (6.0, 100.0),
        ] {
            let mut bench = Bench::new(&plan);
            bench.pause(from, to);
            let ending = bench.finish();
            let case = format!(
                "{steps}, paused from {from} to {to} s: {} kg, {ending}",
                bench.kilograms
            );
            assert!(bench.kilograms < kilograms + 0.8, "{case}");
            if to < 7.0 {
                assert!(
                    ending == "ended as completed" && bench.kilograms > kilograms - 1.5,
                    "{case}"
                );
            } else {
                assert!(
                    ending.contains("failed") && ending.contains("pause"),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn a_pause_makes_the_rig_safe_if_it_holds_a_move_in_a_dose_and_lets_a_ramp_end_one() {
    let on = "{ set = { pump = '50 %' } }";
    let rest = format!("{{ set = {{ valve = 'on' }} }}, {RECORD}, {{ set = {{ pump = '0 %' }} }}");
    let with_a_move = plan(&format!("step = [{on}, {{ wait = '3 s' }}, {rest}]"));
    let mut bench = Bench::new(&with_a_move);
    bench.pause(1.0, 50.0);
    assert!(
        bench.finish().contains("while a dose was running") && bench.kilograms < 3.2,
        "{:?}",
        bench.writes
    );
    assert!(
        bench
            .values("valve", 0.0)
            .iter()
            .all(|(_, value)| *value == 0.0)
    );

    let with_a_ramp = plan(&format!(
        "step = [{on}, {{ ramp = {{ pump = '0 %', over = '4 s' }} }}, {RECORD}]"
    ));
    let mut bench = Bench::new(&with_a_ramp);
    bench.pause(1.0, 50.0);
    assert!(
        bench.finish() == "ended as completed" && bench.kilograms < 2.3,
        "{:?}",
        bench.writes
    );
}

#[test]
fn an_answer_in_a_pause_leaves_nothing_on_that_the_next_step_turns_off() {
    let steps = "{ set = { valve = 'on' } }, { prompt = { text = 'Look', timeout = '6 s' } }, { set = { valve = 'off' } }";
    let plan = plan(&format!("step = [{steps}, {RECORD}]"));
    let mut bench = Bench::new(&plan);
    bench.run_to(1.0).runner.pause(1.0);
    bench.run_to(2.0).runner.answered();
    assert_eq!(bench.run_to(2.2).value("valve"), 0.0);
}

#[test]
fn a_record_that_follows_a_prompt_is_no_dose_and_starts_again() {
    let steps =
        "{ set = { pump = '50 %' } }, { prompt = { text = 'Look' } }, { record = { for = '5 s' } }";
    let plan = plan(&format!("step = [{steps}, {{ set = {{ pump = '0 %' }} }}]"));
    let mut bench = Bench::new(&plan);
    bench.run_to(1.0).runner.answered();
    bench.pause(3.0, 60.0);
    assert_eq!(
        (bench.finish().as_str(), bench.windows.len()),
        ("ended as completed", 2)
    );
}

#[test]
fn a_value_that_is_restored_is_held_as_the_plan_held_it_before_the_next_point_raises_it() {
    let steps = "{ set = { pump = '$speed' } }, { record = { for = '6 s' } }";
    let plan = plan(&format!(
        "sweep = {{ speed = ['30 %', '70 %'] }}\nstep = [{steps}]"
    ));
    let mut bench = Bench::after(
        &plan,
        Done {
            passes: 1,
            ..Done::default()
        },
    );
    bench.runner.recall(0, 0);
    bench.finish();
    let values = bench.values("pump", 0.0);
    assert!(
        values[0].1 == 0.3 && (values[1].1 - 0.7).abs() < 1e-9 && values[1].0 - values[0].0 >= 6.0,
        "{values:?}"
    );
}

#[test]
fn nothing_is_started_for_a_tear_down_that_only_turns_things_off() {
    let rest = "setup = [{ set = { pump = '60 %' } }]\nteardown = [{ ramp = { pump = '0 %', over = '2 s' } }]";
    let plan = plan(&format!(
        "schedule = {{ on_failure = 'skip' }}\nstep = [{RECORD}]\n{rest}"
    ));
    let mut bench = Bench::new(&plan);
    bench.run_to(1.0).trip(false);
    bench.finish();
    assert!(
        bench
            .values("pump", 1.0)
            .iter()
            .all(|(_, value)| *value == 0.0),
        "{:?}",
        bench.writes
    );
}

#[test]
fn no_pause_stretches_a_timeout() {
    let waits = [
        "{ wait = { until = 'flow > 5 kg/s', timeout = '6 s', on_timeout = 'warn' } }",
        "{ prompt = { text = 'Look', timeout = '6 s' } }",
        "{ record = { for = '1 s', precision = '1 %', channel = 'flow', timeout = '6 s' } }",
    ];
    for wait in waits {
        let plan = plan(&format!(
            "step = [{{ set = {{ valve = 'on' }} }}, {wait}, {{ set = {{ valve = 'off' }} }}, {RECORD}]"
        ));
        for to in [4.0, 60.0] {
            let mut bench = Bench::new(&plan);
            bench.pause(2.0, to);
            bench.finish();
            assert!(
                bench.values("valve", 0.0)[1].0 < 6.2,
                "{wait}, resumed at {to} s: {:?}",
                bench.writes
            );
        }
    }
}

#[test]
fn a_plain_wait_goes_on_where_it_stopped_and_a_record_starts_again() {
    let plan = plan(
        "step = [{ set = { pump = '50 %' } }, { wait = '4 s' }, { record = { for = '5 s' } }]",
    );
    let mut bench = Bench::new(&plan);
    bench.pause(1.0, 11.0);
    bench.pause(16.0, 30.0);
    assert_eq!(bench.finish(), "ended as completed");
    assert_eq!(
        bench.windows.iter().map(|t| t.round()).collect::<Vec<_>>(),
        [14.0, 30.0]
    );
    assert_eq!(bench.warnings, [] as [String; 0]);
}

#[test]
fn the_record_of_a_pulse_is_taken_once_and_on_time_and_says_that_it_was_paused() {
    let plan = plan(
        "step = [{ pulse = { valve = 'on', for = '1 s' } }, { wait = '1 s' }, { record = { for = '5 s' } }]",
    );
    for from in [0.5, 1.5, 4.0] {
        let mut bench = Bench::new(&plan);
        bench.pause(from, 20.0);
        assert_eq!(bench.finish(), "ended as completed");
        assert_eq!(
            bench.windows.iter().map(|t| t.round()).collect::<Vec<_>>(),
            [2.0]
        );
        assert!(bench.warnings[0].contains("paused"), "{:?}", bench.warnings);
    }
}

#[test]
fn a_record_that_should_follow_a_step_at_once_says_when_it_does_not() {
    let plan = plan("step = [{ set = { valve = 'on' } }, { record = { for = '5 s' } }]");
    let mut bench = Bench::new(&plan);
    bench.pause(2.0, 4.0);
    bench.finish();
    assert!(
        bench.windows.len() == 2 && bench.warnings[0].contains("began late"),
        "{:?}",
        bench.warnings
    );
}

/// Each round gives 2 kg.
#[test]
fn a_total_counts_across_the_rounds_of_a_repeat_but_a_wait_in_it_counts_its_own() {
    let round = "{ set = { pump = '50 %' } }, { wait = { until = 'total(flow) > 2 kg', timeout = '9 s' } }, { set = { pump = '0 %' } }";
    let plan = plan(&format!(
        "step = [{{ repeat = {{ until = 'total(flow) > 7 kg', at_most = 9, steps = [{round}] }} }}, {RECORD}]"
    ));
    let mut bench = Bench::new(&plan);
    assert_eq!(bench.finish(), "ended as completed");
    assert_eq!(
        bench
            .values("pump", 0.0)
            .iter()
            .filter(|(_, value)| *value > 0.0)
            .count(),
        4
    );
}

#[test]
fn a_condition_that_can_no_longer_be_judged_fails_without_waiting_for_its_timeout() {
    // A total is lost after a gap of 5 s. A channel has about 10 s to give a reading.
    for (condition, back, failed_by) in [
        ("total(flow) > 900 kg", 9.0, 9.5),
        ("flow > 5 kg/s", 500.0, 13.0),
    ] {
        let wait = format!(
            "{{ wait = {{ until = '{condition}', timeout = '30 min', on_timeout = 'warn' }} }}"
        );
        let plan = plan(&format!(
            "step = [{{ set = {{ pump = '50 %' }} }}, {wait}, {RECORD}]"
        ));
        let mut bench = Bench::new(&plan);
        bench.run_to(2.0).is_meter_silent = true;
        bench.run_to(back).is_meter_silent = false;
        let ending = bench.finish();
        assert!(
            ending.contains("it is not known whether") && bench.now() < failed_by,
            "{ending} at {} s",
            bench.now()
        );
    }
}

#[test]
fn a_skip_that_names_another_point_does_nothing() {
    let plan = plan(&format!(
        "{SWEEP}step = [{{ set = {{ pump = '$speed' }} }}, {RECORD}]"
    ));
    let mut bench = Bench::new(&plan);
    bench.run_to(1.0).runner.skip(Some(0), 1.0);
    bench.run_to(1.5).runner.skip(Some(0), 1.5);
    bench.finish();
    assert_eq!(
        bench.runs.iter().map(|run| run.0).collect::<Vec<_>>(),
        [RunStatus::Aborted, RunStatus::Completed]
    );
    assert_eq!(
        bench.runner.planned.setpoints.last().copied(),
        Some(Target::Hold(0.3))
    );
}
