//! Readings that are only bounds. Expected values are worked by hand, or come from the true values behind the bounds.

use flowloop_formula::{Bounds, Formula, Kind, Meaning, Memory, Unknown};
use physics::Dimension;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const INFINITY: f64 = f64::INFINITY;

fn parse(text: &str) -> Formula {
    let mut meaning = |name: &str| match ["x", "y"].iter().position(|own| *own == name) {
        Some(input) => Ok(Meaning::Input(input, Kind::of(Dimension::NONE))),
        None => Err(Unknown {
            message: name.to_owned(),
            help: String::new(),
        }),
    };
    Formula::parse(text, &mut meaning).unwrap_or_else(|mistake| panic!("{text}: {mistake}"))
}

/// Gives a formula samples at 10 Hz up to a time, by their number. `None` is a sample that never came.
fn follow(text: &str, end: f64, x: impl Fn(u32) -> Option<Bounds>) -> (Bounds, Formula, Memory) {
    let formula = parse(text);
    let mut memory = formula.memory(0.1);
    let mut last = Bounds::NONE;
    for step in 0..=(10.0 * end) as u32 {
        if let Some(x) = x(step) {
            last = formula.value(f64::from(step) / 10.0, &[x], &mut memory);
        }
    }
    (last, formula, memory)
}

/// It reads 2, except for some samples.
fn two_but(steps: std::ops::Range<u32>, other: Option<Bounds>) -> impl Fn(u32) -> Option<Bounds> {
    move |step| {
        if steps.contains(&step) {
            other
        } else {
            Some(Bounds::exact(2.0))
        }
    }
}

#[track_caller]
fn assert_near(found: Bounds, expected: [f64; 2]) {
    let is_near = |a: f64, b: f64| a == b || (a - b).abs() < 1e-9;
    assert!(
        is_near(found.low, expected[0]) && is_near(found.high, expected[1]),
        "{found:?}, not {expected:?}"
    );
}

#[test]
fn a_reading_past_its_range_settles_what_it_can() {
    for (text, expected) in [
        ("x > 3", [1.0, 1.0]),
        ("x <= 3", [0.0, 0.0]),
        ("x >= 4", [1.0, 1.0]),
        ("x > 5", [0.0, 1.0]),
        ("not x > 5", [0.0, 1.0]),
        ("x == 4", [0.0, 1.0]),
        ("x != 3", [1.0, 1.0]),
        ("x > 5 or y < 0", [1.0, 1.0]),
        ("10 - 2 * x", [-INFINITY, 2.0]),
        ("8 / x", [0.0, 2.0]),
        ("sqrt(x)", [2.0, INFINITY]),
        ("y^2", [1.0, INFINITY]),
        ("x * y", [-INFINITY, -4.0]),
        ("x + y", [-INFINITY, INFINITY]),
        ("0 * x", [0.0, 0.0]),
        ("min(x, 3)", [3.0, 3.0]),
        ("if(x > 5, 7, 9)", [7.0, 9.0]),
        ("sin(x)", [-1.0, 1.0]),
    ] {
        let formula = parse(text);
        println!("{text}");
        assert_near(
            formula.value(
                0.0,
                &[Bounds::at_least(4.0), Bounds::at_most(-1.0)],
                &mut formula.memory(0.1),
            ),
            expected,
        );
    }
}

fn random_formula(rng: &mut Xoshiro256PlusPlus, depth: u32) -> String {
    const SHAPES: &str = "(A + B);(A - B);(A * B);(A / B);(A)^2;(A)^3;(A)^-1;(A)^-2;(A)^1.5;(2^(A));(-A);abs(A);min(A, B);\
        max(A, B);sqrt(A);ln(A);exp(A);sin(A);cos(A);tan(A);atan(A);acos(A);if(A > B, A, 1);if(A <= 1 and B != 0, 2, B);\
        mean(A, 0.5 s);(rate(A, 0.5 s) * 1 s);(total(A) / 1 s)";
    if depth == 0 {
        return ["x", "y", "x", "0.5", "3"][rng.random_range(0..5)].to_owned();
    }
    let shapes: Vec<&str> = SHAPES.split(';').collect();
    let shape = shapes[rng.random_range(0..shapes.len())];
    shape
        .replace('A', &random_formula(rng, depth - 1))
        .replace('B', &random_formula(rng, depth - 1))
}

/// The same formula is given the true values, and what a sensor with a range of ±2 makes of them.
#[test]
fn the_true_value_always_lies_within_the_bounds() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut bounded = 0;
    let sensed = |value: f64| match value {
        2.0.. => Bounds::at_least(2.0),
        ..-2.0 => Bounds::at_most(-2.0),
        _ => Bounds::exact(value),
    };
    for round in 0..4000 {
        let formula = parse(&random_formula(&mut rng, 1 + round % 3));
        let mut truly = formula.memory(0.1);
        let mut seen = formula.memory(0.1);
        for step in 0..30 {
            let t = f64::from(step) / 10.0;
            let values: [f64; 2] = [rng.random_range(-2.3..2.6), rng.random_range(-2.6..2.3)];
            let truth = formula.value(t, &values.map(Bounds::exact), &mut truly);
            let bounds = formula.value(t, &values.map(sensed), &mut seen);
            let Some(truth) = truth.value() else {
                // From here on the two would leave different samples out.
                if t > formula.delay() || formula.text().contains(['q', 'l', 'c', '^']) {
                    break;
                }
                continue;
            };
            let slack = 1e-6 * (1.0 + truth.abs());
            assert!(
                bounds.low - slack <= truth && truth <= bounds.high + slack,
                "{}: {truth}, {bounds:?}",
                formula.text()
            );
            bounded += usize::from(bounds.is_wide() && bounds != Bounds::UNKNOWN);
        }
    }
    assert!(bounded > 5000, "{bounded}");
}

#[test]
fn a_bound_stays_in_a_mean_and_a_rate_until_it_leaves_the_window() {
    let surge = || two_but(100..115, Some(Bounds::at_least(4.0)));
    assert_near(follow("mean(x, 3 s)", 12.0, surge()).0, [3.0, INFINITY]);
    assert_near(follow("mean(x, 3 s)", 14.5, surge()).0, [2.0, 2.0]);
    assert_near(follow("mean(min(x, 6), 3 s)", 12.0, surge()).0, [3.0, 4.0]);
    assert_eq!(
        follow(
            "mean(x, 3 s)",
            12.0,
            two_but(100..101, Some(Bounds::UNKNOWN))
        )
        .0,
        Bounds::UNKNOWN
    );
    let [rising, falling] = [10.5, 13.5].map(|end| follow("rate(x, 3 s)", end, surge()).0);
    assert!(
        rising.low > 0.0
            && rising.high == INFINITY
            && falling.high < 0.0
            && falling.low == -INFINITY
    );
    assert_near(follow("rate(x, 3 s)", 14.5, surge()).0, [0.0, 0.0]);
}

#[test]
fn a_mean_stands_for_a_few_faulty_or_missing_samples_and_no_more() {
    let mean = |lost, instead| follow("mean(x, 10 s)", 20.0, two_but(lost, instead)).0;
    assert_near(mean(150..158, Some(Bounds::NONE)), [2.0, 2.0]);
    assert!(mean(150..170, Some(Bounds::NONE)).is_none());
    assert_near(mean(150..190, None), [2.0, 2.0]);
    assert!(mean(120..190, None).is_none());
}

#[test]
fn a_total_keeps_its_doubts_until_they_are_forgotten_or_it_restarts() {
    let (total, formula, mut memory) = follow(
        "total(x)",
        20.0,
        two_but(100..110, Some(Bounds::at_least(4.0))),
    );
    assert_near(total, [42.0, INFINITY]);
    memory.forget_doubts();
    assert_near(
        formula.value(20.1, &[Bounds::exact(2.0)], &mut memory),
        [42.2, 42.2],
    );

    let (total, formula, mut memory) = follow("total(x)", 20.0, two_but(101..160, None));
    assert!(total.is_none());
    memory.restart(20.0);
    assert_near(
        formula.value(20.1, &[Bounds::exact(2.0)], &mut memory),
        [0.2, 0.2],
    );

    assert!(
        follow("total(x)", 20.0, two_but(0..60, Some(Bounds::NONE)))
            .0
            .is_none()
    );
    assert_near(
        follow("total(mean(x, 10 s))", 20.0, two_but(0..0, None)).0,
        [20.0, 20.0],
    );
}

#[test]
fn a_condition_tells_what_it_can_no_longer_be() {
    let over = Some(Bounds::at_least(4.0));
    let under = Some(Bounds::at_most(0.0));
    for (text, instead, expected) in [
        ("total(x) > 100 s", Some(Bounds::exact(1.0)), [true, true]),
        ("total(x) > 100 s", None, [false, false]),
        ("total(x) > 100 s", Some(Bounds::UNKNOWN), [false, false]),
        ("total(x) > 100 s", over, [true, false]),
        ("total(x) >= 100 s", under, [false, true]),
        ("100 s - total(x) / 2 < 0", over, [true, false]),
        ("not total(x) < 100 s", under, [false, true]),
        ("total(x) > 100 s or x > 5", None, [true, false]),
        ("total(x) > 100 s and x > 5", None, [false, true]),
        ("mean(x, 15 s) > 5", over, [true, true]),
    ] {
        let (_, formula, memory) = follow(text, 20.0, two_but(100..160, instead));
        let outlook = formula.outlook(&[], &memory);
        assert_eq!(
            [true, false].map(|truth| outlook.can_be(truth)),
            expected,
            "{text} with {instead:?}"
        );
    }
}

#[test]
fn a_wait_for_equality_is_found() {
    let asks = |text: &str| parse(text).asks_for_equality(&|input, _| input == 0);
    for text in [
        "x == 3",
        "y > 1 and 3 == 2 * x",
        "not x != 3",
        "time == 5 s",
        "total(y) == 5 s",
    ] {
        assert!(asks(text), "{text}");
    }
    for text in [
        "x != 3",
        "x >= 3",
        "y == 3",
        "not x == 3",
        "(x > 3) == true",
        "if(x > 3, 1, 2) == 2",
    ] {
        assert!(!asks(text), "{text}");
    }
}
