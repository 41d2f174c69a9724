//! Expected values are closed forms, worked by hand.

use flowloop_formula::{Bounds, Formula, Kind, Meaning, Mistake, Unknown};
use physics::{Datum, Dimension};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const INPUTS: [(&str, f64, Dimension, Datum); 6] = [
    ("x", 3.0, Dimension::NONE, Datum::Gauge),
    ("T", 306.15, Dimension::TEMPERATURE, Datum::Gauge),
    ("T2", 303.15, Dimension::TEMPERATURE, Datum::Gauge),
    ("P", 1e5, Dimension::PRESSURE, Datum::Gauge),
    ("Pabs", 3e5, Dimension::PRESSURE, Datum::Absolute),
    ("broken meter", f64::NAN, Dimension::MASS_FLOW, Datum::Gauge),
];

fn parse(text: &str) -> Result<Formula, Mistake> {
    Formula::parse(
        text,
        &mut |name| match (INPUTS.iter().position(|input| input.0 == name), name) {
            (Some(index), _) => Ok(Meaning::Input(
                index,
                Kind::on(INPUTS[index].2, INPUTS[index].3),
            )),
            (_, "$fluid") => Ok(Meaning::Written("water".into())),
            (_, "$air") => Ok(Meaning::Written("off".into())),
            (_, "$target") => Ok(Meaning::Written("35 degC".into())),
            _ => Err(Unknown {
                message: format!("unknown name {name}"),
                help: String::new(),
            }),
        },
    )
}

fn value(text: &str) -> f64 {
    let formula = parse(text).unwrap_or_else(|mistake| panic!("{text}: {mistake}"));
    let bounds = formula.value(
        0.0,
        &INPUTS.map(|input| Bounds::exact(input.1)),
        &mut formula.memory(0.1),
    );
    assert!(!bounds.is_wide(), "{text}");
    bounds.low
}

#[test]
fn values_are_in_si_and_on_the_right_datum() {
    for (text, expected) in [
        ("1 + 2 * x - 4 / 2", 5.0),
        ("-x^2", -9.0),
        ("2^x^2", 512.0),
        ("2^-1 * 1e1", 5.0),
        ("2 m^2 / 4 cm", 50.0),
        ("3600 kg/h*2", 2.0),
        ("sqrt(g * 9.80665 m)", 9.80665),
        ("4 * 3.7 kg/s / (pi * 76.2 mm * 470 mPa*s)", 131.540_356),
        ("if(x < 2, 1 bar, max(P, 2 bar, 10 kPa))", 2e5),
        ("absolute(P) / Pabs", 0.671_083_333),
        ("gauge(Pabs) - P", 98_675.0),
        ("T - 30 degC", 3.0),
        ("T + 2 degC", 308.15),
        ("$target - 2 K", 306.15),
        ("T / 0 degC", 1.120_812_740),
        ("(T - T2) / 6 degC", 0.5),
        ("min(T, -5 degC)", 268.15),
    ] {
        assert!(
            (value(text) / expected - 1.0).abs() < 1e-8,
            "{text}: {}",
            value(text)
        );
    }
}

#[test]
fn conditions_are_true_false_or_not_known() {
    for text in [
        "T > 32.9 degC and T <= 33 degC",
        "T - T2 > 2 degC and abs(T - 91.4 degF) < 0.01 degC",
        "(T + T2) / 2 > 31 degC and not (T + T2) / 2 > 32 degC",
        "P > 2 bara and 2.1 bara > P and Pabs < 2 barg and P == 1 bar",
        "$fluid == 'water' and $fluid != 'oil' and $air < 1 kg/s and not $air",
        "P > 0 or `broken meter` > 0",
        "not (P < 0 and `broken meter` > 0)",
        "0.1 + 0.2 == 30 %",
    ] {
        assert_eq!(value(text), 1.0, "{text}");
    }
    for text in [
        "`broken meter` > 0",
        "not `broken meter` > 0",
        "max(`broken meter`, 0)",
        "1 / (x - 3)",
        "ln(-x)",
        "ln(-x)^0",
    ] {
        assert!(value(text).is_nan(), "{text}");
    }
}

#[test]
fn a_mistake_is_pointed_at() {
    for (text, place, words) in [
        ("P + 2 kg/s", "2 kg/s", "a mass flow"),
        ("T > 33", "33", "33 degC"),
        ("T > 0", "0", "0 degC"),
        ("x * (P + nothing)", "nothing", "unknown name"),
        ("2 x", "x", "unknown unit"),
        ("1 + exp(P)", "P", "plain number"),
        ("sqrt(P)", "P", "no unit"),
        ("Pabs - P", "Pabs - P", "absolute"),
        ("P + 1 atm > 2 bara", "P + 1 atm", "not clear"),
        ("T > $target - 2 degC", "T > $target - 2 degC", "2 K"),
        ("x * 20 degC", "20 degC", "293.15 K"),
        ("1 < x < 5", "<", "and"),
        ("x * (1 + 2", "(", "never closed"),
        ("x * 0,5", ",", "decimal point"),
        ("mean(P, 2 h)", "2 h", "1 h"),
        (
            "open('/etc/passwd')",
            "open('/etc/passwd')",
            "unknown function",
        ),
        ("$fluid + 1", "$fluid", "word"),
    ] {
        let mistake = parse(text).unwrap_err();
        assert!(
            &text[mistake.span.clone()] == place && mistake.to_string().contains(words),
            "{text}: {mistake:?}"
        );
    }
    assert!(
        parse(&format!("{}1{}", "(".repeat(400), ")".repeat(400))).is_err()
            && parse(&"-".repeat(999)).is_err()
    );
    assert!(
        parse(&"x+".repeat(600))
            .unwrap_err()
            .message
            .contains("1000")
    );
    assert_eq!(value(&format!("{}x", "x+".repeat(499))), 1500.0);
}

/// For x = 1000 + 2t at 10 Hz: the mean of the last 50 samples lags by 2.45 s, and the total is 1000t + t².
#[test]
fn means_rates_and_totals_follow_a_ramp() {
    let at = |text: &str, end: f64, is_lost: fn(f64) -> bool| {
        let formula = parse(text).unwrap();
        let mut memory = formula.memory(0.1);
        let times = (0..=(10.0 * end) as u32).map(|step| f64::from(step) / 10.0);
        let x = |t: f64| {
            if is_lost(t) {
                Bounds::NONE
            } else {
                Bounds::exact(1000.0 + 2.0 * t)
            }
        };
        times
            .fold(Bounds::NONE, |_, t| formula.value(t, &[x(t)], &mut memory))
            .value()
            .unwrap_or(f64::NAN)
    };
    assert!((at("mean(x, 5 s)", 1000.0, |_| false) - 2995.1).abs() < 1e-6);
    assert!((at("rate(x, 5 s)", 1000.0, |_| false) - 2.0).abs() < 1e-6);
    assert!(
        (at("total(x) - time * 1000", 100.0, |t| (50.0..52.0)
            .contains(&t))
            - 1e4)
            .abs()
            < 1e-6
    );
    assert!(at("mean(x, 5 s)", 4.9, |_| false).is_nan());
    assert!(at("total(x)", 100.0, |t| (50.0..60.0).contains(&t)).is_nan());
    assert_eq!(
        parse("rate(mean(x, 5 s), 1 min) + 1 Hz").unwrap().delay(),
        65.0
    );
}

/// A random formula with as few brackets as the usual precedence allows, its value, and its own precedence.
fn random_formula(rng: &mut Xoshiro256PlusPlus, depth: u32) -> (String, f64, u8) {
    if depth == 0 {
        let number = f64::from(rng.random_range(1..99)) / 10.0;
        return if rng.random() {
            ("x".into(), 3.0, 3)
        } else {
            (number.to_string(), number, 3)
        };
    }
    let [(left, a, own_left), (right, b, own_right)] = [0; 2].map(|_| {
        let depth = rng.random_range(0..depth);
        random_formula(rng, depth)
    });
    let (sign, value, own) = [
        ("+", a + b, 1),
        ("-", a - b, 1),
        ("*", a * b, 2),
        ("/", a / b, 2),
    ][rng.random_range(0..4)];
    let wrapped =
        |text: String, is_needed: bool| if is_needed { format!("({text})") } else { text };
    let value = if value.is_finite() { value } else { f64::NAN };
    (
        format!(
            "{} {sign} {}",
            wrapped(left, own_left < own),
            wrapped(right, own_right <= own)
        ),
        value,
        own,
    )
}

#[test]
fn any_arithmetic_gives_what_rust_gives() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..3000 {
        let (text, expected, _) = random_formula(&mut rng, 5);
        assert!(
            value(&text) == expected || (expected.is_nan() && value(&text).is_nan()),
            "{text}"
        );
    }
}

#[test]
fn any_text_gives_a_value_or_a_mistake_inside_it() {
    let parts: Vec<&str> = "x T P Pabs $air $fluid 0 2 1e308 1e . e - + * / ^ ( ) , > == and not if( mean( total( sqrt( max( s degC °C bara % m9 ^-9 ` ' é ² time".split(' ').collect();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut accepted = 0;
    for round in 0..60_000 {
        let part = |_| {
            format!(
                "{}{}",
                parts[rng.random_range(0..parts.len())],
                if rng.random() { " " } else { "" }
            )
        };
        let text: String = (0..1 + round % 7).map(part).collect();
        match parse(&text) {
            Ok(_) => {
                accepted += 1;
                assert!(!value(&text).is_infinite(), "{text}");
            }
            Err(mistake) => assert!(
                text.get(mistake.span).is_some() && !mistake.message.is_empty(),
                "{text}"
            ),
        }
    }
    assert!(accepted > 1000, "{accepted}");
}
