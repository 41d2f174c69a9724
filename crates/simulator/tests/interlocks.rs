//! What the interlocks make of bounds, outputs, streams and a shutdown, on a small virtual rig in virtual time.

use std::sync::Arc;
use std::time::Duration;

use daq::{Clock, Daq, Event};
use flowloop_simulator::VirtualRig;
use records::Quality;
use rig::{FaultKind, Rig, Sample, SetpointId};
use tokio::sync::mpsc::UnboundedReceiver;

const RIG: &str = "
name = 'bench'
pipe = { length = '50 m', diameter = '50 mm' }
liquid = { name = 'water' }
[devices]
meter = { profile = 'micro-motion', port = '/dev/ttyUSB0', baud = 38400, poll = '10 Hz', give_up = '60 s' }
inputs = { profile = 'waveshare-ai8', port = '/dev/ttyUSB1', baud = 38400, poll = '10 Hz' }
drive = { profile = 'abb-drive', port = '/dev/ttyUSB2', baud = 38400, address = 1, give_up = '60 s' }
labjack = { profile = 'labjack-t7', host = '127.0.0.1:502', stream = '2 kHz', give_up = '60 s' }
[channels]
flow = { quantity = 'mass_flow', position = '0 m', device = 'meter', input = 'mass_flow', unit = 'kg/s' }
P = { quantity = 'pressure', position = '1 m', device = 'inputs', input = 'ch1', signal = ['4 mA', '20 mA'], range = ['0 bar', '4 bar'] }
fast = { quantity = 'pressure', position = '2 m', device = 'labjack', input = 'AIN0', signal = ['0 V', '5 V'], range = ['0 bar', '4 bar'] }
P_mean = { formula = 'mean(P, 3 s)' }
P_rate = { formula = 'rate(P, 1 s)' }
delivered = { formula = 'total(flow)' }
[outputs]
pump = { device = 'drive', output = 'speed', safe = '0 %', watch = false }
[simulator]
pump_flow = '4 kg/s'
[interlocks]
";

const DRY: &str =
    "channel = 'flow', below = '0.1 kg/s', while = { output = 'pump', above = '20 %' }";

struct Bench {
    rig: Arc<Rig>,
    clock: Clock,
    virtual_rig: VirtualRig,
    daq: Daq,
    events: UnboundedReceiver<Event>,
    samples: Vec<Sample>,
}

impl Bench {
    /// A rig at rest and ready to start, with an interlock for each list of keys. It shuts down unless it says otherwise.
    async fn new(interlocks: &[&str]) -> Self {
        let line = |(index, keys): (usize, &&str)| {
            format!(
                "lock{index} = {{ {keys}{} }}\n",
                if keys.contains("action") {
                    ""
                } else {
                    ", action = 'shutdown'"
                }
            )
        };
        Self::of(&(RIG.to_owned() + &interlocks.iter().enumerate().map(line).collect::<String>()))
            .await
    }

    async fn of(text: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rig.toml");
        std::fs::write(&path, text).unwrap();
        let rig = Arc::new(Rig::load(&path).unwrap());
        let clock = Clock::start();
        let virtual_rig = VirtualRig::new(rig.clone(), 1, clock);
        let (mut daq, events) = Daq::start(rig.clone(), Arc::new(virtual_rig.clone()), clock);
        assert_eq!(daq.connect().await, []);
        assert_eq!(daq.make_safe().await.unconfirmed, []);
        let mut bench = Self {
            rig,
            clock,
            virtual_rig,
            daq,
            events,
            samples: Vec::new(),
        };
        let trips = bench.trips(5.0).await;
        assert!(bench.daq.is_clear(), "{trips}");
        bench
    }

    async fn pump(&mut self, speed: f64) {
        self.daq.set(SetpointId::at(0), speed);
        assert_eq!(self.trips(20.0).await, "");
    }

    fn inject(&self, device: &str, kind: FaultKind, seconds: f64) {
        self.virtual_rig.inject(
            self.rig.devices.find(|own| own.name == device).unwrap(),
            kind,
            seconds,
        );
    }

    fn force(&self, channel: &str, value: f64, seconds: f64) {
        let channel = self.rig.layout.channel(channel).unwrap();
        let device = self.rig.sensors[channel].as_ref().unwrap().device;
        self.virtual_rig
            .inject(device, FaultKind::Reads(channel, value), seconds);
    }

    /// The causes of the trips, and the outputs that have changed by themselves, in the next seconds, a line each.
    async fn trips(&mut self, seconds: f64) -> String {
        tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
        let mut causes = Vec::new();
        while let Ok(event) = self.events.try_recv() {
            match event {
                Event::Tripped(trip) => causes.push(trip.cause),
                Event::OutputChanged { text, .. } => causes.push(text),
                Event::Sample(sample) => self.samples.push(sample),
                _ => {}
            }
        }
        causes.join("\n")
    }

    async fn expect(&mut self, seconds: f64, words: &str) {
        let trips = self.trips(seconds).await;
        assert!(
            trips.contains(words) && trips.lines().count() == 1,
            "no \"{words}\" in \"{trips}\""
        );
    }

    fn last(&self, channel: &str) -> Sample {
        *self
            .samples
            .iter()
            .rfind(|sample| Some(sample.channel) == self.rig.layout.channel(channel))
            .unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn a_surge_past_the_range_is_a_bound_in_a_mean() {
    let high = "channel = 'P_mean', above = '3 bar', hold = '1 s'";
    let mut bench = Bench::new(&[high, "channel = 'P_mean', below = '-0.5 bar'"]).await;
    bench.force("P", 2e5, 5.0);
    assert_eq!(bench.trips(5.0).await, "");
    bench.force("P", 4.1e5, 0.6);
    assert_eq!(bench.trips(0.6).await, "");
    bench.force("P", 2e5, 5.0);
    bench
        .expect(
            1.0,
            "lock0: P_mean rests on a reading that is out of its range",
        )
        .await;
    // A fifth of the window is at 4 bar or more, and the rest is at 2 bar.
    let mean = bench.last("P_mean");
    assert!(
        mean.quality == Quality::OverRange && (mean.value - 2.4e5).abs() < 0.15e5,
        "{mean:?}"
    );
    bench.trips(3.0).await;
    assert!(bench.last("P_mean").quality == Quality::Good && bench.daq.is_clear());
}

const TANK_FULL: &str = "channel = 'delivered', above = '100 kg', stale = '10 s'";

#[tokio::test(start_paused = true)]
async fn a_total_that_is_lost_while_nothing_runs_blocks_nothing() {
    let mut bench = Bench::new(&[TANK_FULL]).await;
    bench.inject("meter", FaultKind::Status, 6.5);
    assert_eq!(bench.trips(30.0).await, "");
    assert!(bench.daq.is_clear() && bench.last("delivered").quality == Quality::Fault);
}

#[tokio::test(start_paused = true)]
async fn a_total_that_is_lost_in_a_run_trips_and_then_clears_for_a_retry() {
    let mut bench = Bench::new(&[TANK_FULL]).await;
    bench.daq.run_started(bench.clock.now());
    bench.inject("meter", FaultKind::Status, 6.5);
    bench.expect(15.0, "delivered gave no usable reading").await;
    assert!(bench.daq.is_clear());
}

#[tokio::test(start_paused = true)]
async fn a_total_that_is_truly_past_its_limit_does_not_clear() {
    let mut bench = Bench::new(&[TANK_FULL]).await;
    bench.daq.run_started(bench.clock.now());
    bench.force("flow", 20.0, 6.0);
    bench.expect(7.0, "above 100 kg").await;
    bench.inject("meter", FaultKind::Status, 6.5);
    bench.trips(15.0).await;
    assert!(!bench.daq.is_clear());
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_trips_nothing_by_itself_but_a_surge_in_it_does() {
    let interlocks = [
        "channel = 'P', above = '3 bar'",
        "channel = 'flow', below = '1 kg/s', while = { output = 'pump', above = '20 %' }, hold = '5 s'",
        "channel = 'P_rate', below = '-5 kPa/s'",
        "channel = 'flow', below = '1 kg/s', action = 'warn'",
    ];
    let mut bench = Bench::new(&interlocks).await;
    bench.pump(0.9).await;
    assert_eq!(bench.daq.shut_down().await.unconfirmed, []);
    assert_eq!(bench.trips(10.0).await, "");
    assert!(
        bench
            .samples
            .iter()
            .any(|sample| sample.channel == bench.last("P_rate").channel && sample.value < -5e3)
    );
    bench.force("P", 3.5e5, 0.5);
    bench.expect(0.3, "lock0: P is 3.").await;
}

#[tokio::test(start_paused = true)]
async fn a_pump_that_runs_down_is_not_running_dry() {
    let mut bench = Bench::new(&[DRY]).await;
    bench.force("flow", 2.0, 20.0);
    bench.pump(0.9).await;
    bench.daq.set(SetpointId::at(0), 0.0);
    assert_eq!(bench.trips(0.1).await, "");
    bench.force("flow", 0.0, 100.0);
    assert_eq!(bench.trips(100.0).await, "");
}

#[tokio::test(start_paused = true)]
async fn a_pump_that_is_started_by_hand_or_is_not_known_counts_as_on() {
    for (fault, within) in [(FaultKind::SwitchedOn, 1.5), (FaultKind::Silent, 4.0)] {
        let mut bench = Bench::new(&[DRY]).await;
        bench.force("flow", 0.0, 100.0);
        assert_eq!(bench.trips(30.0).await, "");
        bench.inject("drive", fault, 10.0);
        bench.expect(within, "below 0.1 kg/s").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_fast_tap_trips_on_a_short_surge_on_clipping_and_on_silence() {
    let mut bench = Bench::new(&["channel = 'fast', above = '3 bar'"]).await;
    bench.pump(0.5).await;
    bench.force("fast", 3.5e5, 0.03);
    bench.expect(0.3, "fast is 3.").await;
    bench.inject("labjack", FaultKind::Silent, 10.0);
    bench.expect(4.0, "fast gave no usable reading").await;

    let mut bench = Bench::new(&["channel = 'fast', above = '9 bar'"]).await;
    bench.force("fast", 4.5e5, 0.03);
    bench.expect(0.3, "fast is out of its range").await;
}

#[tokio::test(start_paused = true)]
async fn a_gauge_that_sticks_trips_once_the_rig_changes_unless_that_is_turned_off() {
    for (keys, expected) in [
        ("channel = 'P_mean'", "P seems to be stuck"),
        ("channel = 'P', frozen = 'off'", ""),
    ] {
        let mut bench = Bench::new(&[&format!("{keys}, above = '3 bar'")]).await;
        bench.pump(0.4).await;
        bench.inject("inputs", FaultKind::Frozen, 100.0);
        assert_eq!(bench.trips(30.0).await, "");
        bench.daq.set(SetpointId::at(0), 1.0);
        let trips = bench.trips(10.0).await;
        assert!(
            trips.contains(expected) && trips.is_empty() == expected.is_empty(),
            "{keys}: {trips}"
        );
    }
}

/// A gauge and five slow outputs on one line, each set by its own name.
const CROWDED: &str = "
name = 'crowded'
pipe = { length = '50 m', diameter = '50 mm' }
liquid = { name = 'water' }
[devices]
inputs = { profile = 'waveshare-ai8', port = '/dev/ttyUSB0', baud = 9600, parity = 'none', poll = '10 Hz' }
valves = { profile = 'waveshare-ao8', port = '/dev/ttyUSB0', baud = 9600, parity = 'none', address = 2, poll = '0.5 Hz' }
[channels]
P = { quantity = 'pressure', position = '1 m', device = 'inputs', input = 'ch1', signal = ['4 mA', '20 mA'], range = ['0 bar', '4 bar'] }
[outputs]
a = { device = 'valves', output = 'ch1', signal = ['4 mA', '20 mA'], safe = '0 %' }
b = { device = 'valves', output = 'ch2', signal = ['4 mA', '20 mA'], safe = '0 %' }
c = { device = 'valves', output = 'ch3', signal = ['4 mA', '20 mA'], safe = '0 %' }
d = { device = 'valves', output = 'ch4', signal = ['4 mA', '20 mA'], safe = '0 %' }
e = { device = 'valves', output = 'ch5', signal = ['4 mA', '20 mA'], safe = '0 %' }
[interlocks]
high = { channel = 'P', above = '3 bar', action = 'shutdown' }
";

#[tokio::test(start_paused = true)]
async fn a_guarding_sensor_is_read_between_the_writes_on_its_bus() {
    let mut bench = Bench::of(CROWDED).await;
    bench.samples.clear();
    for round in 1..=20 {
        let value = f64::from(round) / 40.0;
        (0..5).for_each(|output| bench.daq.set(SetpointId::at(output), value));
        assert_eq!(bench.trips(0.73).await, "");
        bench.daq.switch(rig::Switching {
            targets: vec![(SetpointId::at(0), value + 0.1)],
            width: None,
            within: 0.05,
        });
        assert_eq!(bench.trips(0.73).await, "");
    }
    let steps = bench.samples.windows(2).map(|pair| pair[1].t - pair[0].t);
    let longest = steps.fold(0.0, f64::max);
    // A period of 0.1 s, a write with its read-back and the reading before it, and the time that is kept free.
    assert!(longest < 0.28, "{longest}");
}

#[tokio::test(start_paused = true)]
async fn a_write_does_not_hide_a_change_that_no_poll_has_seen_yet() {
    for is_timed in [false, true] {
        let mut bench = Bench::of(CROWDED).await;
        // Its polls come at even seconds.
        bench.trips(6.3 - bench.clock.now()).await;
        bench.inject("valves", FaultKind::SwitchedOn, 0.1);
        assert_eq!(bench.trips(0.7).await, "");
        let targets: Vec<_> = (0..5).map(|output| (SetpointId::at(output), 0.2)).collect();
        if is_timed {
            bench.daq.switch(rig::Switching {
                targets,
                width: None,
                within: 1.0,
            });
        } else {
            targets
                .iter()
                .for_each(|(setpoint, value)| bench.daq.set(*setpoint, *value));
        }
        let trips = bench.trips(0.8).await;
        assert!(trips.contains("a is "), "{is_timed}: {trips}");
    }
}
