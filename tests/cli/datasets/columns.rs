//! An exported table's rows, columns and units.

use crate::lab::{Lab, RIG, assert_near};

/// A column's cells, by its heading.
pub(super) fn column(text: &str, heading: &str) -> Vec<String> {
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let place = table
        .headers()
        .unwrap()
        .iter()
        .position(|own| own == heading);
    let place = place.unwrap_or_else(|| panic!("no {heading} in {}", text.lines().next().unwrap()));
    table
        .records()
        .map(|row| row.unwrap()[place].to_owned())
        .collect()
}

fn exported(rows: impl Iterator<Item = String>) -> (String, String) {
    let lab = Lab::new();
    lab.write(
        "log.csv",
        format!("t [s],P [Pa],Q [Pa]\n{}", String::from_iter(rows)),
    )
    .run("import log.csv")
    .exits(0);
    let told = lab.run("export --out out").exits(0).err;
    (lab.read("out/run-0001.csv"), told)
}

#[test]
fn a_grid_has_each_imported_sample_as_it_was() {
    for period in [60.0, 3600.0, 0.3, 1.0 / 3.0, 1.0 / 48_828.125_f64] {
        let digits = (2.0 - period.log10()).ceil().max(0.0) as usize;
        let (text, _) = exported((0..3000).map(|row| {
            format!(
                "{:.digits$},{},1\n",
                5.0 + f64::from(row) * period,
                row % 2 * 1000
            )
        }));
        assert_eq!(
            column(&text, "P [Pa]"),
            Vec::from_iter((0..3000).map(|row| (row % 2 * 1000).to_string())),
            "{period}"
        );
        assert_near(
            column(&text, "time [s]")[2999].parse().unwrap(),
            2999.0 * period,
            0.02 * period,
        );
    }
}

#[test]
fn a_long_pause_has_rows_only_for_the_channels_that_go_on() {
    let burst = |start: f64| {
        (0..200).map(move |row| format!("{:.3},{row},\n", start + f64::from(row) / 100.0))
    };
    let (text, told) = exported(burst(0.0).chain(burst(36_000.004)));
    let values = column(&text, "P [Pa]");
    assert_eq!(
        (values.len(), &*values[200], &*values[201], &*values[400]),
        (401, "", "0", "199")
    );
    assert!(
        column(&text, "flags")[200] == "P:gap" && told.contains("long pauses"),
        "{told}"
    );

    let slow = (1..600).map(|minute| format!("{},,{minute}\n", 60 * minute));
    let (text, _) = exported(burst(0.0).chain(slow).chain(burst(36_000.0)));
    let slow = column(&text, "Q [Pa]");
    assert_eq!((slow.len(), &*slow[200], &*slow[798]), (999, "1", "599"));
}

#[test]
fn outputs_and_setpoints_follow_the_other_columns_in_the_units_asked_for() {
    let lab = Lab::quiet();
    lab.append(RIG, "[units]\npressure = 'psi'\nmass_flow = 'kg/h'\n").plan(
        "setup = [{ set = { leak_valve = '20 %' } }]
        step = [{ wait = '2 s' }, { set = { liquid_flow = '3 kg/s' } }, { wait = '20 s' }, { record = { for = '2 s' } }]",
    );
    lab.run("run plan.toml --sim").exits(0);
    lab.run("export --out si").exits(0);
    lab.run(
        "export --out own --outputs --units rig --unit P2=bara --unit dP12=bara --unit temperature=degF --unit pump=%",
    )
    .exits(0);
    let [si, own] =
        ["si", "own"].map(|folder| lab.read(&format!("{folder}/run-0001-simulated.csv")));
    let names = |text: &str| {
        Vec::from_iter(
            text.lines()
                .next()
                .unwrap()
                .split(',')
                .map(|own| own.split(" [").next().unwrap().to_owned()),
        )
    };
    assert!(names(&own).starts_with(&names(&si)));
    let late = |text: &str, heading: &str| column(text, heading)[550].parse::<f64>().unwrap();
    // The factors are those of NIST Special Publication 811, appendix B.
    assert_near(
        late(&own, "P1 [psi]"),
        late(&si, "P1 [Pa]") / 6894.757,
        1e-5,
    );
    assert_near(
        late(&own, "P2 [bara]"),
        late(&si, "P2 [Pa]") / 1e5 + 1.01325,
        1e-7,
    );
    assert_near(
        late(&own, "dP12 [bara]"),
        late(&si, "dP12 [Pa]") / 1e5,
        1e-7,
    );
    assert_near(
        late(&own, "T [degF]"),
        late(&si, "T [K]") * 1.8 - 459.67,
        1e-5,
    );
    assert_eq!(
        (
            late(&own, "liquid_flow setpoint [kg/h]"),
            column(&own, "liquid_flow setpoint [kg/h]")[10].as_str()
        ),
        (10_800.0, "")
    );
    assert!(column(&own, "flags")[10].contains("liquid_flow_setpoint:off"));
    assert_near(
        column(&own, "leak_valve output [1]")[0].parse().unwrap(),
        0.2,
        1e-3,
    );
    let written: f64 = lab
        .query("SELECT value FROM commands WHERE output = 'pump' AND run_id = 1 AND t <= 22 ORDER BY t DESC LIMIT 1");
    assert_near(late(&own, "pump output [%]"), 100.0 * written, 1e-9);

    lab.run("export --out no --unit P1=kg")
        .exits(2)
        .says("P1 is a pressure");
    lab.run("export --out no --unit P9=bar")
        .exits(2)
        .says("no channel");
    lab.run("export --out no --format bundle --units rig")
        .exits(2)
        .says("in SI");
    assert!(!lab.path("no").exists());
}
