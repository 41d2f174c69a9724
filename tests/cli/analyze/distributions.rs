//! Tests of normality, mixtures and the paired t-test, against statsmodels, scikit-learn and scipy.

use crate::lab::{Lab, assert_near, list, number};
use crate::peers::scipy;
use crate::recordings::fetch;

/// Two nearly equal normal columns, a slightly skewed one, and mixtures of two and three.
fn samples() -> Lab {
    let mut state = 1u64;
    let mut even = move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / 2f64.powi(53)
    };
    let row = |i: usize| {
        let [a, b, c, d, e] =
            [0; 5].map(|_| (-2.0 * even().ln()).sqrt() * (std::f64::consts::TAU * even()).cos());
        let two = [d, d, 4.0 + 0.5 * d][i % 3];
        let three = [e, 5.0 + e, 5.0 + e, 12.0 + 2.0 * e][i % 4];
        format!(
            "{i},{a},{},{},{two},{three}\n",
            a + 0.01 + 0.2 * b,
            c + 0.05 * c * c
        )
    };
    let lab = Lab::new();
    lab.write(
        "data.csv",
        format!(
            "time,normal,twin,skewed,two,three\n{}",
            (0..900).map(row).collect::<String>()
        ),
    );
    lab
}

#[test]
#[ignore = "needs statsmodels and scikit-learn"]
fn normality_and_mixtures_agree_with_statsmodels_and_scikit_learn() {
    let lab = samples();
    let found = lab.json("analyze stats data.csv");
    for (column, name, components) in [
        (1, "normal", 1),
        (2, "twin", 1),
        (3, "skewed", 0),
        (4, "two", 2),
        (5, "three", 3),
    ] {
        let ours = &found["channels"][name];
        let theirs = scipy(&lab, "shape", "data.csv", &column.to_string());
        for (test, within) in [("anderson_darling", 1e-9), ("lilliefors", 0.1)] {
            let [statistic, p] = [0, 1].map(|i| number(&theirs[test][i]));
            let own = &ours["normality"][test];
            assert_near(number(&own["statistic"]) / statistic, 1.0, 1e-9);
            // statsmodels reads Lilliefors' p from a coarse table, which stops at 0.001.
            assert_near(
                number(&own["p_if_independent"]),
                p,
                within * p.sqrt().max(0.04),
            );
        }
        let [own, fitted] = [&ours["mixture"], &theirs].map(|mixture| list(&mixture["components"]));
        println!(
            "{name}: BIC {} against {}",
            ours["mixture"]["bic"], theirs["bic"]
        );
        assert_eq!(own.len(), fitted.len(), "{name}");
        assert_near(
            number(&ours["mixture"]["bic"][own.len() - 1]),
            number(&theirs["bic"][own.len() - 1]),
            0.1,
        );
        if components > 0 {
            assert_eq!(
                (own.len(), list(&ours["mixture"]["modes"]).len()),
                (components, components)
            );
            for (own, fitted) in own.iter().zip(fitted) {
                ["mean", "std", "weight"]
                    .into_iter()
                    .for_each(|key| assert_near(number(&own[key]), number(&fitted[key]), 2e-3));
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared and scikit-learn"]
fn a_real_risers_mixture_is_at_least_as_likely_as_scikit_learns() {
    let lab = Lab::new();
    let file = fetch(&lab, "recordings/cranfield/slugging.csv");
    let column = lab
        .read(&file)
        .lines()
        .next()
        .unwrap()
        .split(',')
        .position(|name| name.starts_with("riser_bottom"))
        .unwrap();
    // In megapascals, scikit-learn's floor on the variance would be as large as the signal's own.
    let in_kilopascals = |line: &str| {
        format!(
            "{}\n",
            1e3 * line.split(',').nth(column).unwrap().parse::<f64>().unwrap()
        )
    };
    lab.write(
        "p.csv",
        format!(
            "p\n{}",
            lab.read(&file)
                .lines()
                .skip(1)
                .map(in_kilopascals)
                .collect::<String>()
        ),
    );
    let ours = lab.json("analyze stats p.csv --rate 1");
    let theirs = scipy(&lab, "shape", "p.csv", "0");
    println!(
        "BIC {} against {}",
        ours["channels"]["p"]["mixture"]["bic"], theirs["bic"]
    );
    assert!((0..3).all(
        |count| number(&ours["channels"]["p"]["mixture"]["bic"][count])
            < number(&theirs["bic"][count]) + 1.0
    ));
}

#[test]
#[ignore = "needs scipy"]
fn the_paired_t_test_agrees_with_scipy() {
    let lab = samples();
    let ours = lab.json("analyze stats data.csv --channel normal --paired-with twin");
    let theirs = scipy(&lab, "paired", "data.csv", "1");
    for pointer in ["/t", "/p", "/interval/0", "/interval/1"] {
        assert_near(
            number(ours["paired"]["if_independent"].pointer(pointer).unwrap()),
            number(theirs.pointer(pointer).unwrap()),
            1e-7,
        );
    }
}

#[test]
fn bimodality_is_decided_and_shown() {
    let lab = samples();
    let channels = &lab.json("analyze stats data.csv")["channels"];
    let answers = |key: &str| {
        ["normal", "skewed", "two", "three"].map(|name| channels[name]["mixture"][key] == true)
    };
    assert_eq!(answers("bimodal"), [false, false, true, true]);
    assert!(answers("behboodian_unimodal")[0] && !answers("behboodian_unimodal")[2]);
    lab.run("analyze stats data.csv --channel normal --paired-with twin")
        .exits(0)
        .says("Lilliefors p")
        .says("over 900 pairs");
}
