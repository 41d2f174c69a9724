//! Spectra against closed forms.

use std::f64::consts::{SQRT_2, TAU};

use flowloop_analysis::{AnalysisError, Spectrum, Welch};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

const RATE: f64 = 8000.0;

fn noise(sigma: f64) -> Vec<f64> {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    (0..160_000)
        .map(|_| sigma * rng.sample::<f64, _>(StandardNormal))
        .collect()
}

fn spectrum(samples: &[f64], piece: usize) -> Spectrum {
    let mut welch = Welch::new(1024, Some(1.4)).unwrap();
    samples
        .chunks(piece)
        .for_each(|piece| welch.push(piece, true));
    welch.finish(RATE, true).unwrap()
}

#[test]
fn a_tone_of_one_pascal_is_120_db_in_its_band() {
    let tone = |(i, noise): (usize, f64)| SQRT_2 * (TAU * 1003.0 * i as f64 / RATE).sin() + noise;
    let found = spectrum(
        &noise(1e-4)
            .into_iter()
            .enumerate()
            .map(tone)
            .collect::<Vec<_>>(),
        999,
    );
    let band = found
        .bands
        .iter()
        .find(|band| (band.centre_hz - 1e3).abs() < 1.0)
        .unwrap();
    assert!((band.level_db - 120.0).abs() < 0.01 && (found.overall_db - 120.0).abs() < 0.01);
    assert!(
        (found.peaks[0].frequency_hz - 1003.0).abs() < 0.3 && found.peaks.len() == 1,
        "{:?}",
        found.peaks
    );
    // A sine spends (2/π) acos(x) of its time beyond x of its amplitude.
    assert!((found.clipped_fraction.unwrap() - (1.4 / SQRT_2).acos() * 4.0 / TAU).abs() < 1e-3);
}

#[test]
fn white_noise_is_flat_within_the_stated_uncertainty() {
    let found = spectrum(&noise(2.0), 4096);
    let errors = found.bands.iter().map(|band| {
        let expected = 120.0 + 10.0 * (4.0 * (band.high_hz - band.low_hz) / (RATE / 2.0)).log10();
        ((band.level_db - expected) / band.uncertainty_db).powi(2)
    });
    let chi_square = errors.sum::<f64>() / found.bands.len() as f64;
    assert!((0.4..2.0).contains(&chi_square), "{chi_square}");
    assert!(found.peaks.is_empty());
}

#[test]
fn twice_the_amplitude_is_6_db_above_the_baseline() {
    let found = spectrum(&noise(2.0), 7).against(&spectrum(&noise(1.0), 100_000));
    assert!(
        found
            .bands
            .iter()
            .all(|band| (band.change_db.unwrap() - 6.0206).abs() < 1e-3)
    );
}

#[test]
fn no_segment_spans_a_gap() {
    let mut welch = Welch::new(1024, None).unwrap();
    welch.push(&[1.0; 1000], false);
    welch.push(&[9.0; 1000], false);
    assert_eq!(
        welch.finish(RATE, false).unwrap_err(),
        AnalysisError::SegmentTooLong(1024)
    );
}

/// Two tones two octaves and more apart come out as two modes, each with its own amplitude over √2.
#[test]
fn empirical_modes_part_two_tones() {
    let tone = |hz: f64, i: i32| (std::f64::consts::TAU * hz * f64::from(i) / 8000.0).sin();
    let samples: Vec<f64> = (0..16_000)
        .map(|i| tone(440.0, i) + 3.0 * tone(50.0, i) + 1e-4 * f64::from(i))
        .collect();
    let modes = flowloop_analysis::Mode::decompose(&samples, 8000.0);
    for (mode, (hz, amplitude)) in [&modes[0], &modes[1]]
        .into_iter()
        .zip([(440.0, 1.0), (50.0, 3.0)])
    {
        assert!(
            (mode.frequency_hz / hz - 1.0).abs() < 0.01
                && (mode.rms * 2f64.sqrt() / amplitude - 1.0).abs() < 0.02,
            "{mode:?}"
        );
    }
    assert!(
        [&[][..], &[1.0; 50]]
            .iter()
            .all(|flat| flowloop_analysis::Mode::decompose(flat, 1.0).is_empty())
    );
}

/// A sine of amplitude 1 has a level of -3.01 dB, in its own band and only while it sounds.
#[test]
fn a_spectrogram_shows_when_a_tone_sounds() {
    let samples: Vec<f64> = (0..32_000)
        .map(|i| {
            if i >= 16_000 {
                (std::f64::consts::TAU * f64::from(i) / 8.0).sin()
            } else {
                0.0
            }
        })
        .collect();
    let mut spectrogram = flowloop_analysis::Spectrogram::new(8000.0, false, 4.0, 100);
    samples.chunks(1500).zip(0..).for_each(|(piece, i)| {
        spectrogram.push(10.0 + f64::from(i) * 1500.0 / 8000.0, piece, true)
    });
    let band = spectrogram
        .centre_hz
        .iter()
        .position(|hz| (hz - 1000.0).abs() < 1.0)
        .unwrap();
    assert_eq!(
        spectrogram.time_s,
        [10.0, 10.5, 11.0, 11.5, 12.0, 12.5, 13.0, 13.5]
    );
    assert!(
        spectrogram.level_db[3][band] < -100.0
            && (spectrogram.level_db[4][band] + 3.01).abs() < 0.02
    );
}
