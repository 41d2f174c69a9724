//! Slug motion, distributions and fitted correlations, on seeded signals whose truth is known.

use flowloop_analysis::{
    Motion, PowerLaw, Series, SlugLawFit, SlugPoint, count_slugs, distribution,
};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

fn normal(seed: u64) -> impl FnMut() -> f64 {
    let mut random = Random::seed_from_u64(seed);
    move || random.sample(StandardNormal)
}

/// Two taps at 50 Hz. Each reads 3 kPa for every metre of slug between it and an outlet at 50 m,
/// or if `local`, 3 kPa while a slug covers it.
fn taps(places: [f64; 2], speed: f64, length: f64, local: bool) -> [Series; 2] {
    let mut normal = normal(1);
    let mut entered = -30.0;
    let entries: Vec<f64> = std::iter::repeat_with(|| {
        entered += 4.0 * (0.2 * normal()).exp();
        entered
    })
    .take(70)
    .collect();
    places.map(|place| {
        let wet = |t: f64, entry: &f64| {
            let nose = speed * (t - entry);
            if local {
                f64::from((place..place + length).contains(&nose))
            } else {
                (nose.min(50.0) - (nose - length).max(place)).max(0.0)
            }
        };
        (0..9000)
            .map(|i| f64::from(i) / 50.0)
            .map(|t| {
                (
                    t,
                    3e3 * entries.iter().map(|entry| wet(t, entry)).sum::<f64>() + 60.0 * normal(),
                )
            })
            .collect()
    })
}

#[test]
fn slugs_that_pass_sooner_than_their_section_allows_have_no_length() {
    let [first, second] = taps([18.0, 22.0], 3.0, 1.5, true);
    let slugs = count_slugs(&first, None).unwrap();
    let motion = Motion::between([&first, &second], 4.0, (&slugs, &first, 4.0), None).unwrap();
    assert!((motion.velocity_m_per_s - 3.0).abs() < 0.3, "{motion:?}");
    assert_eq!((motion.length_m, motion.length_quartiles_m), (None, None));
    assert!(motion.length_reason.unwrap().contains("too short"));
}

#[test]
fn slugs_are_timed_and_measured_whether_longer_or_shorter_than_the_section() {
    for (speed, length, local) in [(6.0, 7.0, false), (5.0, 2.0, false), (3.0, 1.5, true)] {
        let [first, second] = taps([18.0, 22.0], speed, length, local);
        let (counted, section) = if local {
            (first.clone(), 0.0)
        } else {
            (first.minus(&second), 4.0)
        };
        let slugs = count_slugs(&counted, None).unwrap();
        let motion =
            Motion::between([&first, &second], 4.0, (&slugs, &counted, section), None).unwrap();
        let [low, high] = motion.velocity_interval;
        assert!(
            (low..high).contains(&speed)
                && high - low < 0.1 * speed
                && (motion.length_m.unwrap() / length - 1.0).abs() < 0.1,
            "{motion:?}"
        );
        assert_eq!(slugs.sensitivity.len(), 11);
        assert!(
            Some(slugs.sensitivity[5].count) == slugs.count
                && slugs.sensitivity[10].hysteresis < slugs.sensitivity[0].hysteresis * 10.0
        );
    }
}

#[test]
fn taps_that_move_together_give_no_velocity() {
    let [first, _] = taps([18.0, 22.0], 3.0, 1.5, true);
    let mut normal = normal(2);
    let second: Series = first
        .samples()
        .map(|(t, p)| (t, 0.8 * p + 60.0 * normal()))
        .collect();
    assert!(
        Motion::between(
            [&first, &second],
            4.0,
            (&count_slugs(&first, None).unwrap(), &first, 0.0),
            None
        )
        .is_none()
    );
}

/// A test at 5 % should reject one normal signal in twenty, however correlated.
#[test]
fn p_values_allow_for_autocorrelation() {
    const PHI: f64 = 0.97;
    let mut rejected = [0; 3];
    let mut bimodal = 0;
    for seed in 0..100 {
        let mut normal = normal(seed);
        let mut x = 0.0;
        let values: Vec<f64> = std::iter::repeat_with(|| {
            x = PHI * x + normal();
            x
        })
        .take(4000)
        .collect();
        let shape = distribution(&values, 4000.0 * (1.0 - PHI) / (1.0 + PHI)).unwrap();
        let anderson = shape.normality.anderson_darling;
        let lilliefors = shape.normality.lilliefors;
        for (count, p) in
            rejected
                .iter_mut()
                .zip([anderson.p, lilliefors.p, anderson.p_if_independent])
        {
            *count += usize::from(p.unwrap() < 0.05);
        }
        bimodal += usize::from(shape.mixture.bimodal);
        assert_eq!(shape.histogram.counts.iter().sum::<usize>(), 4000);
    }
    assert!(
        rejected[0] <= 10 && rejected[1] <= 10 && rejected[2] > 80 && bimodal == 0,
        "{rejected:?}, {bimodal}"
    );
}

#[test]
fn two_levels_are_bimodal_and_codes_and_spikes_are_not() {
    let mut normal = normal(3);
    let mut is_bimodal = |value: &dyn Fn(usize, f64) -> f64| {
        distribution(
            &(0..3000).map(|i| value(i, normal())).collect::<Vec<_>>(),
            3000.0,
        )
        .unwrap()
        .mixture
        .bimodal
    };
    assert!(
        is_bimodal(&|i, noise| noise + if i % 5 == 0 { 5.0 } else { 0.0 })
            && is_bimodal(&|i, _| (i % 2) as f64)
    );
    assert!(
        !is_bimodal(&|_, noise| 5000.0 + (0.6 * noise).round())
            && !is_bimodal(&|_, noise| 5000.0 + f64::from(noise > 0.0))
    );
    assert!(
        !is_bimodal(&|i, noise| noise + if i % 300 == 0 { 50.0 } else { 0.0 })
            && !is_bimodal(&|_, noise| (0.5 * noise).exp())
    );
    assert!(
        distribution(&[2.0; 9], 9.0).is_none()
            && distribution(&[], 0.0).is_none()
            && distribution(&[1.0, 2.0], 2.0).is_some()
    );
}

#[test]
fn fitted_intervals_hold_the_true_constants_nineteen_times_in_twenty() {
    let mut held = [0; 5];
    for seed in 0..200 {
        let mut normal = normal(seed);
        let grid = [0.23, 0.68, 1.11]
            .into_iter()
            .flat_map(|liquid| [0.9, 2.0, 3.6, 5.5].map(|gas| (liquid, gas)));
        let point = |(liquid, gas): (f64, f64)| {
            let mixture: f64 = liquid + gas;
            let frequency = 0.0057 * liquid / (9.81 * 0.0762)
                * ((20.0 + mixture * mixture) / mixture).powf(1.9)
                * (0.03 * normal()).exp();
            SlugPoint {
                liquid,
                gas,
                diameter: 0.0762,
                frequency,
            }
        };
        let slugs = SlugLawFit::fit(&grid.map(point).collect::<Vec<_>>()).unwrap();
        let euler = PowerLaw::fit(
            &[40.0, 65.0, 120.0, 260.0, 740.0]
                .map(|x: f64| (x, 0.007 * x.powf(0.9) * (0.1 * normal()).exp())),
        )
        .unwrap();
        let intervals = [
            (slugs.a_interval, 0.0057),
            (slugs.b_interval, 1.9),
            (slugs.c_interval, 20.0),
            (euler.a_interval, 0.007),
            (euler.b_interval, 0.9),
        ];
        held.iter_mut()
            .zip(intervals)
            .for_each(|(count, ([low, high], truth))| {
                *count += i32::from((low..=high).contains(&truth))
            });
    }
    assert!(
        held.iter().all(|count| (180..=198).contains(count)),
        "{held:?}"
    );
    assert!(
        PowerLaw::fit(&[(1.0, 1.0), (1.0, 2.0), (1.01, 3.0)]).is_none()
            && SlugLawFit::fit(&[]).is_none()
    );
}
