//! The search against an even sweep. The truth is a normal curve with false alarms and misses, which the fit does not assume.

use flowloop_analysis::{Detection, SizeLaw, Spread};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Debug, Default)]
struct Score {
    /// Each is a mean over the cases.
    error: f64,
    width: f64,
    coverage: f64,
}

/// The scores of a search, and of an even sweep with twice the runs.
fn compare(seeds: std::ops::Range<u64>, runs: usize, scatter: std::ops::Range<f64>) -> [Score; 2] {
    let mut scores = <[Score; 2]>::default();
    let share = 1.0 / seeds.clone().count() as f64;
    for seed in seeds {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let limit = rng.random_range(0.1..0.9);
        let scatter = rng.random_range(scatter.clone());
        let mut run = |setting: f64| {
            (setting + scatter * rng.sample::<f64, _>(StandardNormal) > limit)
                != rng.random_bool(0.005)
        };
        let mut search = Detection::of([]);
        for _ in 0..runs {
            let setting = search.next(101) as f64 / 100.0;
            search.add(setting, run(setting));
        }
        let sweep = Detection::of(
            (0..2 * runs)
                .map(|step| step as f64 / (2 * runs - 1) as f64)
                .map(|at| (at, run(at))),
        );
        for (score, found) in scores
            .iter_mut()
            .zip([search, sweep].map(|fit| fit.limit(0.5)))
        {
            score.error += share * (found.median - limit).abs();
            score.width += share * (found.high - found.low);
            score.coverage += share * f64::from((found.low..=found.high).contains(&limit));
        }
    }
    scores
}

#[test]
fn a_search_is_as_precise_as_an_even_sweep_of_twice_the_runs() {
    let [search, sweep] = compare(0..100, 12, 0.01..0.08);
    assert!(
        search.error < sweep.error && search.width < 1.15 * sweep.width && search.coverage > 0.88,
        "{search:?} {sweep:?}"
    );
}

#[test]
#[ignore = "it gives the figures in docs/plans.md"]
fn scorecard_of_the_search() {
    for (runs, scatter) in [
        (12, 0.01..0.03),
        (12, 0.03..0.08),
        (12, 0.08..0.15),
        (24, 0.03..0.08),
        (24, 0.08..0.15),
    ] {
        let [search, sweep] = compare(10_000..11_000, runs, scatter.clone());
        println!("{runs} runs, scatter {scatter:?}: search {search:.3?}, sweep {sweep:.3?}");
        assert!(search.coverage > 0.85);
    }
}

/// Size = 0.5 opening², so 10 % gives 0.005.
#[test]
fn a_size_follows_its_valve() {
    let law = SizeLaw::fit(
        &[0.4, 0.2, 0.12].map(|opening: f64| (opening, 0.5 * opening * opening, 1e-4)),
    )
    .unwrap();
    let size = law.at(Spread {
        low: 0.09,
        median: 0.1,
        high: 0.11,
    });
    assert!(
        (size.median / 0.005 - 1.0).abs() < 0.02
            && size.low < 0.00405 * 1.02
            && size.high > 0.00605,
        "{size:?}"
    );
    assert!(SizeLaw::fit(&[]).is_none());
}
