//! What `check` says of interlocks and waits that cannot work, and how bounds are stored and worked out again.

use crate::interlocks::with_fault;
use crate::lab::{Lab, RIG, list};

#[test]
fn check_names_a_rig_that_nothing_would_stop() {
    let lab = Lab::new();
    let text = lab.read(RIG);
    lab.write(RIG, text.split("[interlocks.").next().unwrap());
    lab.run(&format!("check {RIG}"))
        .exits(0)
        .says("has outputs and no interlock");
    lab.plan("step = [{ record = { for = '1 s' } }]")
        .run("check plan.toml")
        .exits(0)
        .says("no interlock");
    lab.append(
        RIG,
        "[interlocks.high]\nchannel = 'P1'\nabove = '3 bar'\naction = 'warn'\n",
    );
    lab.run(&format!("check {RIG}"))
        .exits(0)
        .says("only interlocks that warn");
}

#[test]
fn check_names_a_limit_that_cannot_trip() {
    let channels =
        "[channels.P_abs]\nformula = 'absolute(P1)'\n[channels.size]\nformula = 'abs(dP12)'\n";
    for (keys, words) in [
        ("channel = 'P_abs'\nbelow = '5 kPa'", "needs a vacuum"),
        ("channel = 'P_abs'\nbelow = '5 kPa(a)'", ""),
        ("channel = 'P_abs'\nbelow = '5 kPa(g)'", ""),
        ("channel = 'P1'\nbelow = '-2 bar'", "can never be below"),
        ("channel = 'size'\nbelow = '-1 kPa'", "can never be below"),
        ("channel = 'P1'\nabove = '30 bar'", "cannot measure"),
        ("channel = 'T'\nbelow = '5 K'", "write it in degC"),
        (
            "channel = 'P1'\nabove = '2 bar'\nwhile = { output = 'pump', above = '100 %' }",
            "never set above",
        ),
        (
            "channel = 'P1'\nabove = '2 bar'\nwhile = { output = 'compressor', above = 'on' }",
            "never set above",
        ),
        (
            "channel = 'leak_opening'\nfollows = 'leak_valve'\nwithin = '100 %'",
            "the whole of its range",
        ),
    ] {
        let lab = Lab::new();
        lab.append(
            RIG,
            &format!("{channels}[interlocks.mine]\n{keys}\naction = 'shutdown'\n"),
        );
        let report = lab.json(&format!("check {RIG}"));
        let warnings = list(&report["warnings"]);
        assert_eq!(
            warnings.len(),
            usize::from(!words.is_empty()),
            "{keys}: {warnings:?}"
        );
        assert!(
            warnings
                .iter()
                .all(|warning| warning.to_string().contains(words)),
            "{keys}: {warnings:?}"
        );
    }
}

#[test]
fn every_example_rig_has_interlocks_that_can_trip() {
    let lab = Lab::new();
    for rig in [
        "glycerol-loop",
        "oil-gas-line",
        "riser-loop",
        "submerged-loop",
        "water-line",
    ] {
        assert_eq!(
            lab.json(&format!("check rigs/{rig}.toml"))["warnings"].to_string(),
            "[]",
            "{rig}"
        );
    }
}

#[test]
fn check_names_a_wait_for_a_measured_value_to_equal_a_number() {
    for (step, is_named) in [
        ("wait = { until = 'T == 30 degC', timeout = '1 min' }", true),
        (
            "repeat = { until = 'total(liquid_flow) == 5 kg', at_most = 3, steps = [{ wait = '1 s' }] }",
            true,
        ),
        (
            "wait = { until = 'T >= 30 degC and P1 != 1 bar', timeout = '1 min' }",
            false,
        ),
    ] {
        let lab = Lab::new();
        let printed = lab
            .plan(&format!("step = [{{ {step} }}]"))
            .run("check plan.toml")
            .exits(0);
        assert_eq!(
            printed.err.contains("exactly equal"),
            is_named,
            "{step}: {}",
            printed.err
        );
    }
}

/// The gauge ends at 345 kPa, and is past that for 2 s.
#[test]
fn a_bound_ends_a_wait_and_is_stored_and_imported_as_a_bound() {
    let lab = with_fault("channel = 'P1', value = '350 kPa', at = '20 s', for = '2 s'");
    lab.edit(RIG, "[\"P1\", \"P2\", \"P3\"", "[\"P2\", \"P3\"");
    let wait = "{ wait = { until = 'P1 > 340 kPa', timeout = '1 min' } }";
    lab.plan(&format!(
        "step = [{wait}, {{ record = {{ for = '10 s' }} }}]"
    ));
    let formula = "[channels.P_mean]\nformula = 'mean(P1, 4 s)'\n";
    lab.append(RIG, formula).run("run plan.toml --sim").exits(0);
    let flagged = |run: u32| {
        let of = format!(
            "FROM samples WHERE run_id = {run} AND channel = 'P_mean' AND quality = 'over-range'"
        );
        (
            lab.query::<f64>(&format!("SELECT max(t) - min(t) {of}")),
            lab.query::<f64>(&format!("SELECT max(value) {of}")),
        )
    };
    let (seconds, highest) = flagged(1);
    assert!(
        (seconds - 6.0).abs() < 0.2 && (172e3..220e3).contains(&highest),
        "{seconds} s, {highest} Pa"
    );

    let rows = (0..100).map(|step| match step {
        50..60 => format!("{},P1,345,kPa,over-range\n", f64::from(step) / 10.0),
        _ => format!("{},P1,100,kPa,good\n", f64::from(step) / 10.0),
    });
    lab.write(
        "long.csv",
        format!("t,channel,value,unit,quality\n{}", rows.collect::<String>()),
    );
    lab.run(&format!("import long.csv --rig {RIG}")).exits(0);
    // A quarter of the window is at 345 kPa or more.
    let (seconds, highest) = flagged(2);
    assert!(
        (seconds - 4.8).abs() < 0.15 && (highest - 161_250.0).abs() < 1.0,
        "{seconds} s, {highest} Pa"
    );
}
