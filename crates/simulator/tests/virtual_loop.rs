//! The example rig's drivers against the virtual loop, in virtual time, checked against closed forms.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use analysis::{Series, count_slugs};
use daq::{Clock, Daq, Event};
use flowloop_simulator::VirtualRig;
use rig::{FaultKind, Rig};
use tokio::sync::mpsc::UnboundedReceiver;

struct Bench {
    rig: Arc<Rig>,
    virtual_rig: VirtualRig,
    daq: Daq,
    events: UnboundedReceiver<Event>,
}

/// What acquisition reported over some time.
struct Heard(Arc<Rig>, Vec<Event>);

impl Bench {
    async fn new(seed: u64) -> Self {
        let path =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../../experiments/rigs/glycerol-loop.toml");
        let mut rig = Rig::load(&path).unwrap();
        rig.simulator.warming = 0.0;
        // These tests do not listen, and sound is most of the simulator's work.
        let hydrophone = rig.layout.channel("hydrophone").unwrap();
        rig.sensors[hydrophone] = None;
        let rig = Arc::new(rig);
        let clock = Clock::start();
        let virtual_rig = VirtualRig::new(rig.clone(), seed, clock);
        let (mut daq, events) = Daq::start(rig.clone(), Arc::new(virtual_rig.clone()), clock);
        assert_eq!(daq.connect().await, []);
        Self {
            rig,
            virtual_rig,
            daq,
            events,
        }
    }

    fn set(&self, values: &[(&str, f64)]) {
        for (name, value) in values {
            self.daq.set(
                self.rig
                    .setpoints
                    .find(|setpoint| setpoint.name == *name)
                    .unwrap(),
                *value,
            );
        }
    }

    fn silence(&self, device: &str, seconds: f64) {
        self.virtual_rig.inject(
            self.rig.devices.find(|known| known.name == device).unwrap(),
            FaultKind::Silent,
            seconds,
        );
    }

    async fn listen(&mut self, seconds: u64) -> Heard {
        tokio::time::sleep(Duration::from_secs(seconds)).await;
        Heard(
            self.rig.clone(),
            std::iter::from_fn(|| self.events.try_recv().ok()).collect(),
        )
    }
}

impl Heard {
    fn series(&self, name: &str) -> Series {
        let wanted = self.0.layout.channel(name).unwrap();
        let sample = |event: &Event| match event {
            Event::Sample(sample) if sample.channel == wanted => Some((sample.t, sample.value)),
            _ => None,
        };
        self.1.iter().filter_map(sample).collect()
    }

    fn mean(&self, name: &str) -> f64 {
        let series = self.series(name);
        series.values().iter().sum::<f64>() / series.values().len() as f64
    }

    fn troubles(&self) -> Vec<&str> {
        let trouble = |event| match event {
            &Event::Fault { ref text, .. } | &Event::Warning { ref text, .. } => {
                Some(text.as_str())
            }
            _ => None,
        };
        self.1.iter().filter_map(trouble).collect()
    }
}

/// Hagen-Poiseuille for glycerol at 33 °C and 6.26 kg/s is 2852 Pa/m.
#[tokio::test(start_paused = true)]
async fn the_loop_holds_its_flow_and_loses_the_laminar_gradient() {
    let mut bench = Bench::new(1).await;
    bench.set(&[("liquid_flow", 6.26)]);
    bench.listen(40).await;
    let heard = bench.listen(20).await;
    assert!((heard.mean("liquid_flow") / 6.26 - 1.0).abs() < 2e-4);
    assert!((heard.mean("dP12") / 18.0 / 2852.0 - 1.0).abs() < 0.015);
    assert!((heard.mean("T") - 306.15).abs() < 0.25);
    assert_eq!(
        (
            heard.series("P1").values().len(),
            heard.series("gas_flow").values().len()
        ),
        (500, 100)
    );
    assert!(
        !heard
            .1
            .iter()
            .any(|event| matches!(event, Event::Missed { .. }))
    );
}

/// The orifice law at the leak's pressure, 22 m from the outlet, gives 0.213 kg/s: 3.4 % of the flow.
#[tokio::test(start_paused = true)]
async fn a_leak_opens_at_the_valves_pace_and_lowers_only_the_gradient_downstream() {
    let mut bench = Bench::new(2).await;
    bench.set(&[("liquid_flow", 6.26)]);
    bench.listen(40).await;
    let before = bench.listen(20).await;
    bench.set(&[("leak_valve", 1.0)]);
    assert!((bench.listen(10).await.mean("leak_opening") - 0.5).abs() < 0.03);
    bench.listen(10).await;
    let after = bench.listen(20).await;
    let change = |of: &dyn Fn(&Heard) -> f64| of(&after) / of(&before) - 1.0;
    // The input module's whole microamperes are worth 22 Pa each.
    assert!(change(&|heard| heard.mean("dP12")).abs() < 1e-3);
    assert!((change(&|heard| heard.mean("P4") - heard.mean("P5")) + 0.034).abs() < 0.002);
}

#[tokio::test(start_paused = true)]
async fn slugs_are_counted_as_they_were_made_and_pass_the_taps_in_order() {
    for (liquid, air) in [(1.3, 0.02), (3.7, 0.02), (6.1, 0.03)] {
        let mut bench = Bench::new(3).await;
        bench.set(&[
            ("liquid_flow", liquid),
            ("compressor", 1.0),
            ("gas_flow", air),
        ]);
        bench.listen(60).await;
        let before = bench.virtual_rig.true_slugs();
        let heard = bench.listen(120).await;
        let made = bench.virtual_rig.true_slugs() - before;
        let slugs = count_slugs(&heard.series("dP23"), None).unwrap();
        assert!(
            slugs.count.unwrap().abs_diff(made) <= 2,
            "{liquid} kg/s: {} of {made}",
            slugs.count.unwrap()
        );
        assert!((heard.mean("gas_flow") / air - 1.0).abs() < 1e-3);
        if liquid == 1.3 {
            // Noguera Polania's (4.3) gives 0.1185 Hz.
            assert!((slugs.frequency_hz - 0.1185).abs() < 0.02);
            let upstream = count_slugs(&heard.series("dP12"), None).unwrap().events[1].start_s;
            let delay = slugs
                .events
                .iter()
                .map(|slug| slug.start_s - upstream)
                .find(|delay| *delay > 0.0)
                .unwrap();
            assert!((1.5..4.0).contains(&delay), "18 m took {delay} s");
        }
    }
}

/// The flows of slug-matrix.toml. At the least air, the section often holds two slugs.
#[tokio::test(start_paused = true)]
async fn every_point_of_the_slug_matrix_is_counted_within_a_tenth() {
    for (seed, point) in (10..).zip((0..9).chain([0, 3, 6])) {
        let mut bench = Bench::new(seed).await;
        let liquid = [1.3, 3.7, 6.1][point / 3];
        let air = [0.005, 0.02, 0.03][point % 3];
        bench.set(&[
            ("liquid_flow", liquid),
            ("compressor", 1.0),
            ("gas_flow", air),
        ]);
        bench.listen(80).await;
        let before = bench.virtual_rig.true_slugs();
        let slugs = count_slugs(&bench.listen(180).await.series("dP23"), None).unwrap();
        let made = bench.virtual_rig.true_slugs() - before;
        println!(
            "{liquid} and {air} kg/s: {} of {made}",
            slugs.count.unwrap()
        );
        assert!(
            10 * slugs.count.unwrap().abs_diff(made) <= made,
            "{liquid} and {air} kg/s: {} of {made}",
            slugs.count.unwrap()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn shutting_down_stops_everything_and_nothing_moves_it_again() {
    let mut bench = Bench::new(4).await;
    bench.set(&[
        ("liquid_flow", 3.7),
        ("compressor", 1.0),
        ("gas_flow", 0.02),
        ("leak_valve", 0.8),
    ]);
    bench.listen(30).await;
    assert!(
        bench
            .virtual_rig
            .true_outputs()
            .to_vec()
            .iter()
            .all(|output| *output > 0.4)
    );
    assert_eq!(bench.daq.shut_down().await.unconfirmed, []);
    assert!(
        bench
            .virtual_rig
            .true_outputs()
            .to_vec()
            .iter()
            .all(|output| *output < 0.006)
    );
    bench.set(&[("liquid_flow", 5.0), ("compressor", 1.0)]);
    bench.listen(20).await;
    assert_eq!(bench.virtual_rig.true_outputs().to_vec(), [0.0; 4]);
}

#[tokio::test(start_paused = true)]
async fn shutting_down_carries_on_past_a_dead_device_and_names_it() {
    let mut bench = Bench::new(5).await;
    bench.set(&[
        ("liquid_flow", 3.7),
        ("compressor", 1.0),
        ("leak_valve", 0.8),
    ]);
    bench.listen(30).await;
    bench.silence("relays", 1e3);
    let unconfirmed = bench.daq.shut_down().await.unconfirmed;
    assert_eq!(
        unconfirmed
            .iter()
            .map(|output| output.to_string())
            .collect::<Vec<_>>(),
        ["compressor is not confirmed safe: no reply within 200 ms"]
    );
    let outputs = bench.virtual_rig.true_outputs().to_vec();
    assert!(outputs[2] < 0.006 && outputs[3] < 0.006, "{outputs:?}");
}

#[tokio::test(start_paused = true)]
async fn a_silent_meter_is_a_gap_then_a_fault_and_does_not_starve_its_bus() {
    let mut bench = Bench::new(6).await;
    bench.listen(1).await;
    bench.silence("gas_meter", 24.0);
    let heard = bench.listen(4).await;
    assert!(heard.series("gas_flow").values().len() <= 1 && heard.troubles().is_empty());
    assert!(
        heard
            .1
            .iter()
            .any(|event| matches!(event, Event::Missed { cause, .. } if cause == "gas_meter: no reply within 200 ms"))
    );
    let heard = bench.listen(20).await;
    assert!(heard.troubles()[0].starts_with(
        "gas_meter (address 246 on /dev/ttyUSB0, 19200 baud 8E1) gave no reading for 5 s"
    ));
    assert!(heard.series("liquid_flow").values().len() >= 85);
    assert!(bench.listen(5).await.series("gas_flow").values().len() >= 10);
}

#[tokio::test(start_paused = true)]
async fn a_flow_that_cannot_be_reached_is_a_warning() {
    let mut bench = Bench::new(7).await;
    bench.set(&[("gas_flow", 0.02)]);
    assert_eq!(
        bench.listen(30).await.troubles(),
        ["gas_flow cannot reach 0.02 kg/s: air_valve is at its limit"]
    );
}
