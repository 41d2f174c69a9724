//! What a seed stands for: a rig, some plans, and a script of what happens to them.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rig::{ChannelId, DeviceId, FaultKind, OutputId};

/// The devices and channels that the script and the judges need to know, in the rig file's order.
pub(super) const INPUTS: DeviceId = DeviceId::at(0);
const METER: DeviceId = DeviceId::at(1);
const POLLED_DEVICES: usize = 7;
pub(super) const PRESSURE: ChannelId = ChannelId::at(0);
pub(super) const SECOND_PRESSURE: ChannelId = ChannelId::at(1);
const FLOW: ChannelId = ChannelId::at(3);
const TEMPERATURE: ChannelId = ChannelId::at(4);
pub(super) const PUMP: OutputId = OutputId::at(2);
/// Each point gives this output a value of its own.
pub(super) const MARKER: OutputId = OutputId::at(5);
/// The plans raise this one only by a ramp, at this share of its range in a second.
pub(super) const RAMPED: OutputId = OutputId::at(6);
pub(super) const RAMP_RATE: f64 = 0.3;
/// The plans have this one on for at most so many seconds.
pub(super) const DOSER: OutputId = OutputId::at(7);
pub(super) const DOSE: f64 = 2.0;
/// The seconds of the second pressure's mean, and the same again for which that must stay above the limit.
pub(super) const MEAN: f64 = 1.2;
/// The pressure limit in Pa gauge, however the rig file spells it.
pub(super) const LIMIT: f64 = 320e3;
/// Seconds for which a pressure may repeat, in a rig that limits that.
pub(super) const FROZEN: f64 = 4.0;
/// When the script ends. From then on nothing goes wrong, and the operator sees the jobs through.
pub(super) const CALM: f64 = 70.0;

/// The marker's value in per cent, for a plan's number and a point's, from 1.
pub(super) fn mark(plan: usize, point: usize) -> f64 {
    (5 + 20 * plan + 6 * point) as f64
}

const SEARCH: &str =
    "search = { air = { from = '0 %', to = '60 %', smallest = 'slugs.detected', runs = 4 } }
analysis = [{ kind = 'slugs' }]
";

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Command {
    Submit(usize),
    Stop,
    Reset,
    Pause,
    Resume,
    Abort,
    Skip,
    Answer,
    SetByHand,
    Continue,
    Cancel,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Happening {
    Command(Command),
    Fault {
        device: DeviceId,
        kind: FaultKind,
        seconds: f64,
    },
    /// Slugs push the second pressure past its sensor's range half of the time, and its mean past the limit.
    Surges {
        seconds: f64,
    },
    /// The daemon is killed, and started again after some seconds. A power cut takes its guard too.
    Crash {
        down: f64,
        is_power_cut: bool,
        other_database: bool,
    },
    Restart,
    DiskFull {
        seconds: f64,
    },
    DatabaseDeleted,
}

/// What happens some seconds after an output is first turned on. Chance alone would seldom hit so short a moment.
pub(super) struct Ambush {
    pub(super) output: OutputId,
    pub(super) script: Vec<(f64, Happening)>,
}

pub(super) struct Scenario {
    pub(super) rig: String,
    pub(super) plans: Vec<String>,
    /// In the order of time.
    pub(super) script: Vec<(f64, Happening)>,
    pub(super) ambush: Option<Ambush>,
    pub(super) limits_frozen: bool,
    /// Whether a high pressure sets the latch.
    pub(super) latches: bool,
}

struct Dice(Xoshiro256PlusPlus);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        (self.0.random_range(low..high) * 100.0).round() / 100.0
    }

    /// A device is on one of two shared lines, or has a connection of its own. None of them is ever opened.
    fn device(&mut self, name: &str, profile: &str, address: u8, rates: &[u32]) -> String {
        let place = match self.pick(&[0, 0, 1, 2]) {
            2 => format!("host = '127.0.0.1:{}'", 5020 + u32::from(address)),
            line => format!("port = '/dev/virtual{line}', baud = 115200, parity = 'none'"),
        };
        format!(
            "{name} = {{ profile = '{profile}', {place}, address = {address}, poll = '{} Hz' }}\n",
            self.pick(rates)
        )
    }

    fn rig(&mut self, has_sound: bool, limits_frozen: bool, action: &str) -> String {
        let (inputs, signal) = self.pick(&[
            ("waveshare-ai8", "['4 mA', '20 mA']"),
            ("waveshare-ai8-volts", "['1 V', '5 V']"),
        ]);
        let devices = [
            self.device("inputs", inputs, 1, &[5, 10]),
            self.device("meter", "promass-83", 2, &[2, 4]),
            self.device("drive", "abb-drive", 3, &[1, 2]),
            self.device("analog", "waveshare-ao8", 4, &[1, 2]),
            self.device("relays", "waveshare-relay", 5, &[1, 2]),
            self.device("valve", "hanbay-valve", 6, &[2]),
            // The time allowed for the safe values is that of a line with six outputs, so these two have their own.
            "witness = { profile = 'waveshare-ao8', host = '127.0.0.1:5027', address = 7, poll = '2 Hz' }\n".to_owned(),
        ]
        .concat();
        let (card, hydrophone) = match has_sound {
            true => (
                "card = { profile = 'sound-card', rate = '8 kHz' }",
                "sound = { quantity = 'sound', position = '9 m', device = 'card', input = 'ch1' }",
            ),
            false => ("", ""),
        };
        let tap = format!(
            "quantity = 'pressure', device = 'inputs', signal = {signal}, range = ['0 kPa', '400 kPa']"
        );
        let limit = self.pick(&["320 kPa", "3.2 barg", "4.21325 bara", "421.325 kPa(a)"]);
        let tank = self.pick(&[
            "",
            "",
            "tank = { channel = 'delivered', above = '9000 kg', action = 'pause', timeout = '20 s' }",
        ]);
        let frozen = if limits_frozen {
            format!(", frozen = '{FROZEN} s'")
        } else {
            String::new()
        };
        format!(
            "name = 'search'
pipe = {{ length = '20 m', diameter = '76.2 mm', outlet_pressure = '0 Pa' }}
liquid = {{ glycerol_fraction = 0.9, temperature = '33 degC' }}
simulator = {{ leak_travel = '2 s', noise = 3 }}
[devices]
{devices}{card}
[channels]
P1 = {{ {tap}, input = 'ch1', position = '0 m' }}
P2 = {{ {tap}, input = 'ch2', position = '10 m' }}
dP = {{ difference = ['P1', 'P2'] }}
flow = {{ quantity = 'mass_flow', device = 'meter', input = 'mass_flow', unit = 'kg/h' }}
T = {{ quantity = 'temperature', device = 'meter', input = 'temperature', unit = 'degC' }}
{hydrophone}
speed = {{ formula = 'flow / (1240 kg/m3 * pipe.area)' }}
P2_mean = {{ formula = 'mean(P2, {MEAN} s)' }}
delivered = {{ formula = 'total(flow)' }}
[outputs]
air_valve = {{ device = 'analog', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '0 %' }}
compressor = {{ device = 'relays', output = 'relay1', safe = 'off' }}
pump = {{ device = 'drive', output = 'speed', safe = '0 %', travel = '10 s' }}
camera = {{ device = 'relays', output = 'relay2', safe = 'off' }}
leak_valve = {{ device = 'valve', output = 'opening', safe = '0 %', travel = '10 s' }}
marker = {{ device = 'witness', output = 'ch2', signal = ['4 mA', '20 mA'], safe = '0 %' }}
ramped = {{ device = 'witness', output = 'ch3', signal = ['4 mA', '20 mA'], safe = '0 %' }}
doser = {{ device = 'relays', output = 'relay3', safe = 'off' }}
[setpoints]
flow = {{ channel = 'flow', output = 'pump', full_scale = '7.5 kg/s', max = '7 kg/s', response = '2 s' }}
[interlocks]
pressure = {{ channel = 'P1', above = '{limit}', action = '{action}', timeout = '20 s'{frozen} }}
warm = {{ channel = 'T', above = '55 degC', hold = '1 s', action = 'pause', timeout = '20 s' }}
surging = {{ channel = 'P2_mean', above = '{limit}', hold = '{MEAN} s', action = 'fail', timeout = '20 s' }}
{tank}
backwards = {{ channel = 'speed', below = '-0.02 m/s', action = 'warn' }}
"
        )
    }

    fn step(&mut self) -> String {
        let flow = self.between(1.0, 4.0);
        let share = self.between(20.0, 60.0);
        let seconds = self.between(0.5, 3.0);
        match self.0.random_range(0..12) {
            0 => format!("{{ set = {{ flow = '{flow} kg/s' }} }}"),
            1 => format!("{{ set = {{ compressor = 'on', air_valve = '{share} %' }} }}"),
            2 => format!("{{ set = {{ leak_valve = '{share} %' }} }}"),
            3 => format!("{{ ramp = {{ flow = '{flow} kg/s', over = '{seconds} s' }} }}"),
            4 => "{ set = { compressor = 'off', air_valve = '0 %', flow = 'off' } }".to_owned(),
            5 if self.chance(0.3) => {
                "{ prompt = { text = 'Look at the tank', timeout = '5 s' } }".to_owned()
            }
            6 => format!("{{ pulse = {{ camera = 'on', for = '{seconds} s' }} }}"),
            7 => format!("{{ together = {{ compressor = 'on', leak_valve = '{share} %' }} }}"),
            8 => format!(
                "{{ wait = {{ until = 'mean(flow, 1 s) > {flow} kg/s', timeout = '4 s', on_timeout = 'warn' }} }}"
            ),
            9 => format!(
                "{{ when = 'flow < {flow} kg/s',{}",
                &self.step_without_condition()[1..]
            ),
            10 => format!(
                "{{ repeat = {{ until = 'P1 > {share} kPa', at_most = 2, on_limit = 'warn', steps = [{}] }} }}",
                self.step()
            ),
            _ => format!("{{ wait = '{seconds} s' }}"),
        }
    }

    fn step_without_condition(&mut self) -> String {
        std::iter::repeat_with(|| self.step())
            .find(|step| !step.starts_with("{ when"))
            .unwrap()
    }

    fn steps(&mut self, most: usize) -> String {
        (0..self.0.random_range(0..=most))
            .map(|_| self.step() + ", ")
            .collect()
    }

    fn dose(&mut self) -> String {
        let half = DOSE / 2.0;
        let steps = match self.0.random_range(0..6) {
            0 => format!("{{ wait = '{DOSE} s' }}"),
            1 => format!(
                "{{ wait = {{ until = 'total(flow) > 5 kg', timeout = '{DOSE} s', on_timeout = 'warn' }} }}"
            ),
            2 => format!(
                "{{ wait = '{half} s' }}, {{ record = {{ for = '{half} s', as = 'dose' }} }}"
            ),
            _ => return String::new(),
        };
        format!("{{ set = {{ doser = 'on' }} }}, {steps}, {{ set = {{ doser = 'off' }} }}, ")
    }

    fn plan(&mut self, number: usize) -> String {
        let schedule = format!(
            "retries = {}, on_failure = '{}', unattended_restart = {}",
            self.pick(&[0, 1, 2]),
            self.pick(&["end", "skip"]),
            self.chance(0.6)
        );
        let setup = self.steps(2);
        let steps = self.steps(3);
        let teardown = self.steps(1);
        let flow = self.between(1.0, 4.0);
        let record = self.between(2.0, 6.0);
        let goal = self.pick(&[
            "",
            "",
            ", precision = '0.2 %', channel = 'P1', timeout = '8 s'",
            ", slugs = 2, timeout = '8 s'",
        ]);
        // With so short a record the analysis says little, but the runs are still chosen from it.
        let (points, steps) = if self.chance(0.15) {
            (
                SEARCH.to_owned(),
                "{ set = { air_valve = '$air' } }, ".to_owned(),
            )
        } else {
            let marks: Vec<String> = (1..=self.pick(&[1, 2, 3]))
                .map(|point| format!("'{} %'", mark(number, point)))
                .collect();
            let marking = "{ wait = '1 s' }, { set = { marker = '$mark' } }, ";
            (
                format!("sweep = {{ mark = [{}] }}\n", marks.join(", ")),
                format!("{marking}{}{steps}", self.dose()),
            )
        };
        let ramp = format!(
            "{{ ramp = {{ ramped = '{} %', over = '2 s' }} }}, ",
            200.0 * RAMP_RATE
        );
        format!(
            "{points}name = 'plan {number}'
schedule = {{ {schedule} }}
setup = [{ramp}{setup}{{ set = {{ flow = '{flow} kg/s', compressor = 'on' }} }}]
step = [{steps}{{ record = {{ for = '{record} s'{goal} }} }}]
teardown = [{teardown}{{ wait = '1 s' }}]
"
        )
    }

    fn fault(&mut self, has_sound: bool) -> Happening {
        use FaultKind::*;
        let any = DeviceId::at(self.0.random_range(0..POLLED_DEVICES));
        let mover = DeviceId::at(self.0.random_range(2..POLLED_DEVICES));
        let (device, kind) = match self.0.random_range(0..12) {
            0..=2 => (
                any,
                self.pick(&[Silent, Silent, Unplugged, Deaf, Late, Exception]),
            ),
            3 => (
                any,
                self.pick(&[Echo, SplitEcho, Split, Noise, Checksum, Short, Stale]),
            ),
            4..=6 => (mover, self.pick(&[PowerCut, SwitchedOn])),
            7 => (
                INPUTS,
                Reads(PRESSURE, LIMIT + self.pick(&[8e3, 60e3, 200e3])),
            ),
            8 => (INPUTS, self.pick(&[BrokenWire, Frozen])),
            9 => (
                METER,
                self.pick(&[Status, Frozen, Reads(TEMPERATURE, 340.0), Reads(FLOW, -1.0)]),
            ),
            10 if has_sound => (
                DeviceId::at(POLLED_DEVICES),
                self.pick(&[Overrun, Silent, Bursts]),
            ),
            _ => (mover, self.pick(&[Stuck, Status, Silent])),
        };
        let longest = self.pick(&[1.0, 4.0, 20.0]);
        Happening::Fault {
            device,
            kind,
            seconds: self.between(0.1, longest),
        }
    }

    fn ambush(&mut self) -> Option<Ambush> {
        use Command::*;
        let soon = self.between(0.0, 1.5);
        let later = self.between(1.5, 6.0);
        let crash = Happening::Crash {
            down: 1.0,
            is_power_cut: false,
            other_database: false,
        };
        let gap = Happening::Fault {
            device: METER,
            kind: FaultKind::Silent,
            seconds: self.between(1.5, 3.0),
        };
        let (output, script) = match self.0.random_range(0..8) {
            0 => (
                DOSER,
                vec![
                    (soon, Happening::Command(Pause)),
                    (later, Happening::Command(Resume)),
                ],
            ),
            1 => (
                MARKER,
                vec![(soon, Happening::Command(Skip)), (later, crash)],
            ),
            2 => (
                RAMPED,
                vec![(soon, Happening::Command(Abort)), (later + 6.0, gap)],
            ),
            _ => return None,
        };
        Some(Ambush { output, script })
    }

    fn happening(&mut self, has_sound: bool) -> Happening {
        use Command::*;
        match self.0.random_range(0..28) {
            0..=11 => self.fault(has_sound),
            12..=14 => Happening::Command(Stop),
            15..=18 => Happening::Command(
                self.pick(&[Reset, Pause, Resume, Abort, Skip, Answer, SetByHand, Cancel]),
            ),
            19 | 20 => Happening::Crash {
                down: self.between(0.1, 5.0),
                is_power_cut: self.chance(0.3),
                other_database: self.chance(0.2),
            },
            24 => Happening::Surges {
                seconds: self.between(3.0, 8.0),
            },
            25 | 26 => Happening::Command(Pause),
            27 => Happening::Command(Skip),
            21 => Happening::Restart,
            22 => Happening::DiskFull {
                seconds: self.between(0.5, 10.0),
            },
            _ if self.chance(0.5) => Happening::DatabaseDeleted,
            _ => Happening::Command(SetByHand),
        }
    }
}

impl Scenario {
    pub(super) fn of(seed: u64) -> Self {
        let mut dice = Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
        let has_sound = dice.chance(0.1);
        let limits_frozen = dice.chance(0.3);
        let action = dice.pick(&["shutdown", "shutdown", "fail", "pause"]);
        let rig = dice.rig(has_sound, limits_frozen, action);
        let plans: Vec<String> = (0..dice.pick(&[1, 2, 3]))
            .map(|number| dice.plan(number))
            .collect();
        let mut script: Vec<(f64, Happening)> = (0..plans.len())
            .map(|plan| {
                (
                    dice.between(0.0, 1.0 + 15.0 * plan as f64),
                    Happening::Command(Command::Submit(plan)),
                )
            })
            .collect();
        // Troubles come in groups, since those that overlap are the ones that nobody has tried by hand.
        for _ in 0..dice.pick(&[2, 3, 4, 5]) {
            let start = dice.between(1.0, CALM - 20.0);
            let spread = dice.pick(&[0.2, 2.0, 6.0]);
            for _ in 0..dice.pick(&[1, 2, 3, 4]) {
                script.push((start + dice.between(0.0, spread), dice.happening(has_sound)));
            }
            if dice.chance(0.7) {
                let later = start + dice.between(2.0, 20.0);
                let mending = [Command::Continue, Command::Resume, Command::Reset];
                script.extend(mending.map(|command| (later, Happening::Command(command))));
            }
        }
        script.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self {
            rig,
            plans,
            script,
            ambush: dice.ambush(),
            limits_frozen,
            latches: action == "shutdown",
        }
    }
}
