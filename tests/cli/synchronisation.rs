//! One pressure pulse, seen by every kind of channel, must fall at one time.

use crate::lab::{Lab, SUBMERGED};

/// How late each channel puts a pulse that comes `after` seconds, with the sound card's clock 100 ppm
/// fast, the LabJack's 50 ppm slow, and latencies on three devices.
fn delays(after: f64, sound_rate: &str) -> [f64; 4] {
    let lab = Lab::new();
    lab.submerged_plan(&format!(
        "step = [{{ wait = '{} s' }}, {{ record = {{ for = '8 s' }} }}]",
        after - 6.0
    ));
    lab.edit(
        SUBMERGED,
        "\"8 kHz\"",
        &format!("\"{sound_rate}\"\nlatency = '30 ms'"),
    );
    lab.edit(
        SUBMERGED,
        "poll = \"40 Hz\"",
        "poll = '40 Hz'\nlatency = '60 ms'",
    );
    lab.edit(
        SUBMERGED,
        "stream = \"5 kHz\"",
        "stream = '2 kHz'\nlatency = '8 ms'",
    );
    lab.append(
        SUBMERGED,
        &format!("pulses = ['{after} s']\nclock_error = {{ sound_card = '100 ppm', labjack = '-50 ppm' }}\n"),
    );
    lab.run("run plan.toml --sim").exits(0);
    assert_eq!(
        lab.query::<Option<String>>(
            "SELECT group_concat(channel_id || ' ' || t_start || ' ' || t_end || ' ' || cause) FROM gaps"
        ),
        None
    );

    // The two ends of this difference arrive more than two samples apart.
    let count = |name: &str| lab.samples(name, 1.0..after - 1.0).0.len();
    assert!(count("dP").abs_diff(count("P_in")) <= 2);

    let at = after - lab.run_start();
    ["P_in", "P_out", "P_fast", "hydrophone"].map(|name| {
        let before = lab.samples(name, at - 2.0..at - 1.0).0;
        let level = before.iter().map(|(_, value)| value).sum::<f64>() / before.len() as f64;
        let pulse = lab.samples(name, at - 0.45..at + 0.45).0;
        let delay = pulse
            .iter()
            .map(|(t, value)| (t - at) * (value - level))
            .sum::<f64>()
            / pulse.iter().map(|(_, value)| value - level).sum::<f64>();
        println!("{name}: {:.2} ms", 1e3 * delay);
        delay
    })
}

#[track_caller]
fn assert_aligned([polled, streamed, fast, sound]: [f64; 4]) {
    // Half of the 25 ms poll period.
    assert!(
        [streamed, fast, sound, 0.0]
            .iter()
            .all(|other| (polled - other).abs() < 0.0125)
    );
    assert!((fast - sound).abs() < 0.002 && sound.abs() < 0.002);
}

#[test]
fn a_pulse_lines_up_on_every_channel() {
    assert_aligned(delays(90.0, "8 kHz"));
}

/// By its sample count alone, the sound would be 360 ms off by then.
#[test]
#[ignore = "an hour of 48 kHz sound; run with --release"]
fn a_pulse_still_lines_up_after_an_hour() {
    assert_aligned(delays(3600.0, "48 kHz"));
}
