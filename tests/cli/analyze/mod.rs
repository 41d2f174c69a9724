//! `analyze` on files.

mod campaigns;
mod design;
mod distributions;
mod geometry;
mod hard;
mod lines;
mod observer;
mod shared_leaks;

use std::f64::consts::TAU;

use crate::lab::{Lab, RIG, assert_near, list, number};

/// 100 s at 10 Hz with a slug of 2 kPa on P2 every 10 s, from 4 s on.
fn with_slugs() -> Lab {
    let row = |i: i32| {
        format!(
            "{};{};100\n",
            f64::from(i) / 10.0,
            if (40..60).contains(&(i % 100)) {
                112.5
            } else {
                110.5
            }
        )
        .replace('.', ",")
    };
    let lab = Lab::new();
    lab.write(
        "data.csv",
        format!(
            "time [s];P2 [kPa];P3 [kPa]\n{}",
            (0..1000).map(row).collect::<String>()
        ),
    );
    lab
}

#[test]
fn a_csv_file_is_read_in_si_with_its_window_and_the_rigs_differences() {
    let lab = with_slugs();
    let slugs = lab.json("analyze slugs data.csv --channel P2 --from 20 --to 70");
    assert_eq!(
        (&slugs["count"], &slugs["height"]),
        (&5.into(), &2000.0.into())
    );
    assert_near(number(&slugs["frequency_hz"]), 0.1, 1e-9);
    assert_near(number(&slugs["events"][0]["start_s"]), 24.0, 0.06);
    assert_eq!(
        lab.json(&format!("analyze slugs data.csv --rig {RIG}"))["count"],
        10
    );
    assert_eq!(
        lab.json("analyze slugs data.csv --channel P2 --min-height 3kPa")["count"],
        0
    );
    assert_near(
        number(&lab.json("analyze stats data.csv")["channels"]["P2"]["mean"]),
        110_900.0,
        1e-6,
    );
    assert_near(
        number(&lab.json("analyze slugs data.csv --channel P2 --rate 20")["frequency_hz"]),
        0.2,
        1e-9,
    );
}

#[test]
fn a_wav_files_tone_has_its_level_and_its_clipping_is_counted() {
    let lab = Lab::new();
    let spec = hound::WavSpec {
        channels: 2,
        sample_rate: 8000,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut wav = hound::WavWriter::create(lab.path("tone.wav"), spec).unwrap();
    for i in 0..80_000 {
        let sine = (TAU * 500.0 * f64::from(i) / 8000.0).sin();
        [0.5, 2.0].into_iter().for_each(|amplitude| {
            wav.write_sample((amplitude * sine * 32768.0) as i16)
                .unwrap()
        });
    }
    wav.finalize().unwrap();
    let spectrum = lab.json("analyze spectrum tone.wav --channel ch1 --segment 1000 --from 2");
    // A sine of amplitude 1/2 has a mean square of 1/8.
    assert_near(
        list(&spectrum["psd"]).iter().map(number).sum::<f64>() * 8.0,
        0.125,
        1e-4,
    );
    assert_near(number(&spectrum["peaks"][0]["frequency_hz"]), 500.0, 0.1);
    assert_eq!(
        (&spectrum["segments"], &spectrum["clipped_samples"]),
        (&127.into(), &0.into())
    );
    // Ten of a cycle's sixteen samples are beyond half the amplitude.
    assert_eq!(
        lab.json("analyze spectrum tone.wav --channel ch2")["clipped_samples"],
        50_000
    );

    let whole = std::fs::read(lab.path("tone.wav")).unwrap();
    lab.write("cut.wav", &whole[..100_001])
        .run("analyze spectrum cut.wav --channel ch1")
        .exits(2)
        .says("cut.wav: the WAV file is cut off");
}

#[test]
fn bad_requests_name_their_cause() {
    let lab = with_slugs();
    lab.write("volts.csv", "time [s],P1 [V]\n0,1\n1,2\n")
        .write("junk.wav", "junk");
    for (arguments, expected) in [
        ("slugs data.csv", "pick one with --channel: P2, P3"),
        ("slugs data.csv --channel p2", "did you mean \"P2\"?"),
        ("slugs data.csv --channel P2 --from 500", "lasts 100.0 s"),
        ("slugs data.csv --channel P2 --min-height 1m", "is a length"),
        (
            "spectrum data.csv --channel P2 --segment 5000",
            "choose a shorter segment",
        ),
        ("stats nowhere.csv", "nowhere.csv: there is no such file"),
        ("stats junk.wav", "junk.wav"),
        ("stats 1", "there is no database"),
        ("leak data.csv --baseline 0..10", "--rig"),
        ("leak data.csv --rig rigs/glycerol-loop.toml", "--baseline"),
        (
            "leak data.csv --rig rigs/glycerol-loop.toml --baseline 0..10 --method magic",
            "choose from gradient",
        ),
        (
            "leak data.csv --baseline 0..10 --method pca --stability 1",
            "kalman-continuous",
        ),
        (
            "leak data.csv --baseline 0..10 --method pca --channel P2,P9",
            "no channel \"P9\"",
        ),
        (
            "stats data.csv --channel P2 --paired-with P9",
            "no channel \"P9\"",
        ),
        ("campaign data.csv", "--rig"),
        ("campaign", "there is no database"),
        (
            "leak volts.csv --rig rigs/glycerol-loop.toml --baseline 0..1",
            "P1 is in \"V\"",
        ),
    ] {
        assert!(
            lab.run(&format!("analyze {arguments} --json"))
                .exits(2)
                .says(expected)
                .json()["error"]
                .is_string()
        );
    }
    let undecided = lab.json(&format!(
        "analyze leak data.csv --rig {RIG} --baseline 0..50"
    ));
    assert!(
        undecided["leaks"].is_null()
            && undecided["reason"].is_string()
            && undecided["methods"][0]["reason"]
                .as_str()
                .unwrap()
                .contains("too few taps")
    );
}
