//! A bad bus never yields a wrong value marked good, and each loss is a recorded gap.
//!
//! The loop is at rest with no noise, and test pulses make every pressure a known function of time.
//! So a late reply that was taken for a later request's would show, as would a damaged one.

use crate::lab::{Lab, RIG, SUBMERGED};

/// A channel, its rate, its value at rest, and how far off it may be.
type Expected = (&'static str, f64, f64, f64);

/// A pulse is 20 kPa high. Near its steepest, the tolerance of 1.5 kPa is 12 ms.
const GLYCEROL: (&[&str], &[Expected]) = (
    &[
        "liquid_meter",
        "pressure_inputs",
        "needle_valve",
        "sound_card",
    ],
    &[
        ("P1", 25.0, 0.0, 1500.0),
        ("T", 5.0, 306.15, 0.02),
        ("liquid_flow", 5.0, 0.0, 0.0),
        ("leak_opening", 5.0, 0.3, 1e-9),
    ],
);
const UNDER_WATER: (&[&str], &[Expected]) = (
    &[
        "water_meter",
        "pump_drive",
        "air_controller",
        "inlet_transducer",
        "outlet_transducer",
        "slow_inputs",
        "labjack",
    ],
    &[
        ("P_in", 40.0, 5e4, 1500.0),
        ("P_out", 40.0, 5e4, 1500.0),
        ("P_fast", 5e3, 5e4, 1500.0),
        ("T", 1.25, 298.15, 0.02),
        ("water_flow", 10.0, 0.0, 0.0),
        ("air_flow", 5.0, 0.0, 0.0),
    ],
);

fn pulses() -> impl Iterator<Item = f64> {
    (0..60).map(|index| 8.0 + 0.45 * f64::from(index))
}

/// Runs both rigs with a fault on every device, checks every sample, and gives the channels that had gaps.
fn gaps_under(kind: &str, timing: &str) -> Vec<String> {
    let mut with_gaps = Vec::new();
    for (rig, (devices, channels)) in [(RIG, GLYCEROL), (SUBMERGED, UNDER_WATER)] {
        let lab = Lab::new();
        let steps = "step = [{ set = { leak_valve = '30 %' } }, { wait = '5 s' }, { record = { for = '28 s' } }]";
        if rig == RIG {
            lab.plan(steps)
        } else {
            lab.submerged_plan(steps)
        };
        let times: Vec<String> = pulses().map(|t| format!("{t} s")).collect();
        lab.append(rig, &format!("noise = 0\npulses = {times:?}\n"));
        for device in devices {
            lab.append(
                rig,
                &format!("[[simulator.fault]]\ndevice = '{device}'\nkind = '{kind}'\n{timing}\n"),
            );
        }
        lab.run("run plan.toml --sim").exits(0);

        let start = lab.run_start();
        for &(name, rate, rest, within) in channels {
            let (samples, gaps) = lab.samples(name, 5.5..33.0);
            let in_gap = |from: f64, to: f64| {
                gaps.iter()
                    .any(|gap| gap.start_s <= to && gap.end_s >= from)
            };
            let pulse = |t: f64| {
                2e4 * pulses()
                    .map(|at| (t + start - at) / 0.1)
                    .filter(|z| z.abs() < 6.0)
                    .map(|z| (-0.5 * z * z).exp())
                    .sum::<f64>()
            };
            // A fast stream has no flag for each sample, and what lies in a gap is not used.
            for (t, value) in samples
                .iter()
                .filter(|(t, _)| rate < 1e3 || !in_gap(*t, *t))
            {
                let truth = rest
                    + if name.starts_with('P') {
                        pulse(*t)
                    } else {
                        0.0
                    };
                assert!(
                    (value - truth).abs() <= within,
                    "{kind}: {name} is {value} at {t} s, not {truth}"
                );
            }
            for pair in samples
                .windows(2)
                .filter(|pair| pair[1].0 - pair[0].0 > (2.05 / rate).max(0.005))
            {
                assert!(
                    in_gap(pair[0].0, pair[1].0),
                    "{kind}: {name} has a hole with no gap: {pair:?}"
                );
            }
            assert!(
                samples.len() as f64 > 0.4 * 27.5 * rate,
                "{kind}: {name} did not recover"
            );
            with_gaps.extend((!gaps.is_empty()).then(|| name.to_owned()));
        }
        with_gaps.extend(
            (!lab.samples("hydrophone", 0.0..0.0).1.is_empty()).then(|| "hydrophone".to_owned()),
        );
    }
    with_gaps
}

const ALWAYS: &str = "";
const NOW_AND_THEN: &str = "at = '10 s'\nfor = '0.45 s'\nevery = '6.3 s'";

#[track_caller]
fn assert_gaps(kind: &str, expected: &[&str]) {
    let found = gaps_under(kind, NOW_AND_THEN);
    assert!(
        expected
            .iter()
            .all(|name| found.iter().any(|channel| channel == name)),
        "{kind}: gaps only in {found:?}"
    );
}

#[test]
fn echoes_split_frames_noise_and_stale_transactions_lose_nothing() {
    for kind in ["echo", "split-echo", "noise", "stale"] {
        assert_eq!(gaps_under(kind, ALWAYS), [""; 0], "{kind}");
    }
    assert_eq!(gaps_under("split", NOW_AND_THEN), [""; 0]);
}

#[test]
fn a_late_reply_is_a_gap_and_never_the_next_answer() {
    assert_gaps("late", &["P1", "T", "P_in", "water_flow", "air_flow"]);
}

#[test]
fn a_bad_checksum_an_exception_and_a_short_reply_are_gaps() {
    for kind in ["checksum", "exception", "short"] {
        assert_gaps(
            kind,
            &["P1", "liquid_flow", "leak_opening", "P_in", "air_flow"],
        );
    }
}

#[test]
fn silence_and_a_stalled_stream_are_gaps() {
    assert_gaps("silent", &["P1", "hydrophone", "P_out", "P_fast"]);
}

#[test]
fn a_port_that_is_unplugged_comes_back() {
    assert_gaps(
        "unplugged",
        &["P1", "T", "P_in", "P_out", "P_fast", "hydrophone"],
    );
}

#[test]
fn an_overrun_is_a_gap() {
    assert_gaps("overrun", &["hydrophone", "P_out", "P_fast"]);
}

#[test]
fn blocks_that_arrive_in_bursts_keep_their_times() {
    assert!(
        !gaps_under("bursts", "at = '10 s'")
            .iter()
            .any(|channel| channel == "hydrophone" || channel == "P_fast")
    );
}

#[test]
fn a_meter_in_fault_and_a_broken_wire_are_flagged() {
    let lab = Lab::new();
    lab.submerged_plan("step = [{ record = { for = '10 s' } }]");
    for (device, kind) in [
        ("water_meter", "status"),
        ("slow_inputs", "broken-wire"),
        ("labjack", "broken-wire"),
    ] {
        lab.append(
            SUBMERGED,
            &format!("[[simulator.fault]]\ndevice = '{device}'\nkind = '{kind}'\nat = '4 s'\nfor = '3 s'\n"),
        );
    }
    lab.run("run plan.toml --sim")
        .exits(0)
        .says("water_flow: 30 samples are flagged")
        .says("T: 4 samples are flagged")
        .says("samples flagged as fault");
    assert_eq!(
        lab.query::<i64>("SELECT count(value) FROM samples WHERE quality = 'fault'"),
        0
    );
    assert!(
        crate::lab::number(
            &lab.json("analyze stats 1 --channel P_fast")["channels"]["P_fast"]["min"]
        ) > 4.5e4
    );

    lab.append(
        RIG,
        "[[simulator.fault]]\ndevice = 'gas_meter'\nkind = 'status'\nat = '3 s'\n",
    );
    lab.plan(
        "step = [{ set = { compressor = 'on', gas_flow = '0.01 kg/s' } }, { wait = '1 min' }]",
    );
    lab.run("run plan.toml --sim")
        .exits(1)
        .says("reports a fault: status 7")
        .says("gas_flow cannot be held")
        .says("The rig is safe");
}
