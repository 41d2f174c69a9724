//! The observer against a plant that is not its model. The thesis's whole set of scenarios is a benchmark.

mod plant;

use flowloop_analysis::{Evidence, Interval, Line, Meter, Method, Record, Series, Verdict};
use plant::{Flow, Inflow, Leak, OPENS, Scenario};
use serde_json::json;

fn short(scenario: Scenario, duration: f64) -> Record<'static> {
    Scenario {
        duration,
        cells: 80,
        ..scenario
    }
    .run(1)
    .0
}

fn observe(record: &Record) -> Evidence {
    record.diagnose(Some(Method::Observer))
}

fn changed(mut record: Record<'static>, change: impl FnOnce(&mut Line)) -> Record<'static> {
    change(record.line.as_mut().unwrap());
    record
}

fn map_meter(meter: &mut Option<Meter>, change: impl Fn(f64, f64) -> f64) {
    let Some(Meter::Mass(flow)) = meter else {
        panic!("no mass meter")
    };
    *flow = flow
        .samples()
        .map(|(t, value)| (t, change(t, value)))
        .collect();
}

/// Each expected leak is its start, its position and its share of the flow.
#[track_caller]
fn assert_leaks(evidence: &Evidence, expected: &[[f64; 3]], within: f64) {
    let leaks = evidence
        .leaks
        .as_deref()
        .unwrap_or_else(|| panic!("{evidence:?}"));
    assert_eq!(leaks.len(), expected.len(), "{evidence:?}");
    for (leak, [start, position, share]) in leaks.iter().zip(expected) {
        let (
            Some(found),
            Some(Interval { low, high }),
            Some(Interval {
                low: least,
                high: most,
            }),
        ) = (
            leak.position_m,
            leak.interval_m,
            leak.flow_fraction_interval,
        )
        else {
            panic!("{evidence:?}")
        };
        assert!(
            (found - position).abs() < within && (low..high).contains(position),
            "{leak:?}"
        );
        assert!(
            (leak.start_s - start).abs() < 15.0 && (0.93 * least..1.07 * most).contains(share),
            "{leak:?}"
        );
    }
}

#[test]
fn a_leak_is_placed_in_either_regime_whatever_the_meters_bias() {
    for (flow, regime) in [(Flow::Mixed, "mixed"), (Flow::Stratified, "stratified")] {
        let bias = [[0.03, -0.02, 1e4, 0.02], [-0.02, 0.03, 1e4, 0.02]];
        let evidence = observe(&short(
            Scenario {
                bias,
                ..Scenario::leaking(flow, 1650.0, [0.2; 2])
            },
            420.0,
        ));
        assert_leaks(&evidence, &[[OPENS, 1650.0, 0.2]], 100.0);
        let found = json!(evidence);
        let near = |value: &serde_json::Value, to: f64, within: f64| {
            (value.as_f64().unwrap() - to).abs() < within
        };
        assert!(
            found["line"]["regime"] == regime
                && near(&found["line"]["gas_meter_bias"], 0.98 / 1.03 - 1.0, 2e-3)
        );
        assert!(
            near(
                &found["estimates"][0]["position_by_adaption_m"],
                1650.0,
                500.0
            ),
            "{found}"
        );
        assert!(
            near(&found["estimates"][0]["position_by_waves_m"], 1650.0, 300.0),
            "{found}"
        );
    }
}

#[test]
fn a_change_of_inflow_or_a_spike_is_no_leak_and_the_observer_gives_the_combined_verdict() {
    for inflow in [
        Inflow::Ramp(OPENS, 60.0, 0.5),
        Inflow::Ramp(OPENS, 1.0, 1.2),
        Inflow::Swinging(0.2, 300.0),
    ] {
        let record = changed(
            short(
                Scenario {
                    inflow,
                    ..Scenario::sound(Flow::Mixed)
                },
                600.0,
            ),
            |line| {
                map_meter(
                    &mut line.outflow,
                    |t, flow| if t == 500.0 { 0.0 } else { flow },
                );
            },
        );
        let together = record.diagnose(None);
        assert_eq!(
            together.verdict,
            Verdict::NoLeak,
            "{inflow:?}: {together:?}"
        );
        assert!(
            together
                .methods
                .iter()
                .all(|method| method.declined != (method.method == "observer")),
            "{together:?}"
        );
    }
}

#[test]
fn a_sensor_that_jumps_is_doubted() {
    let sound = || short(Scenario::sound(Flow::Mixed), 420.0);
    let jumping = |by: f64| {
        changed(sound(), |line| {
            map_meter(
                &mut line.outflow,
                |t, flow| if t > OPENS { by * flow } else { flow },
            )
        })
    };
    // A leak just before the outlet's meter would look the same.
    let low = observe(&jumping(0.9));
    assert!(
        low.notes
            .iter()
            .any(|note| note.contains("a faulty meter at that end")),
        "{low:?}"
    );
    assert!(
        observe(&jumping(1.1))
            .reason
            .unwrap()
            .contains("a meter has drifted")
    );
    let fallen = observe(&changed(sound(), |line| {
        let fall = |(t, pressure): (f64, f64)| (t, pressure - if t > OPENS { 5e4 } else { 0.0 });
        line.taps[0].pressure = line.taps[0].pressure.samples().map(fall).collect();
    }));
    assert!(
        fallen.leaks.is_none()
            && !fallen.declined
            && fallen.reason.unwrap().contains("did not converge")
    );
}

#[test]
fn it_declines_with_the_cause() {
    let scaled = |series: &Series, by: f64| {
        series
            .samples()
            .map(|(t, value)| (t, by * value))
            .collect::<Series>()
    };
    type Change<'a> = &'a dyn Fn(&mut Line);
    let cases: [(Change, &str); 7] = [
        (
            &|line| line.gas_outflow = None,
            "at both ends of a two-phase line",
        ),
        (&|line| line.void_fractions[1].0 = 2000.0, "within 5 %"),
        (
            &|line| {
                line.void_fractions
                    .iter_mut()
                    .for_each(|(_, void)| *void = scaled(void, 100.0))
            },
            "check the units",
        ),
        (
            &|line| map_meter(&mut line.gas_outflow, |_, flow| 60.0 * flow),
            "the meters differ",
        ),
        (
            &|line| map_meter(&mut line.gas_flow, |_, _| 0.0),
            "both gas and liquid",
        ),
        (
            &|line| {
                map_meter(&mut line.outflow, |t, flow| {
                    if (290.0..370.0).contains(&t) {
                        f64::NAN
                    } else {
                        flow
                    }
                })
            },
            "outlet's liquid",
        ),
        (
            &|line| line.taps[0].pressure = scaled(&line.taps[0].pressure, 0.5),
            "does not fall",
        ),
    ];
    for (change, expected) in cases {
        let evidence = observe(&changed(short(Scenario::sound(Flow::Mixed), 400.0), change));
        assert!(
            evidence.declined && evidence.reason.as_ref().unwrap().contains(expected),
            "{evidence:?}"
        );
    }
    let mut record = short(Scenario::sound(Flow::Mixed), 400.0);
    record.baseline.start = 260.0;
    assert!(observe(&record).reason.unwrap().contains("a baseline of"));
}

#[test]
fn no_reading_makes_it_panic_or_clear_the_line() {
    for value in [-1e9, 0.0, 1e12, 1e300] {
        for from in [0.0, 100.0, 282.0, 335.0] {
            let record = changed(short(Scenario::sound(Flow::Mixed), 340.0), |line| {
                map_meter(
                    &mut line.gas_outflow,
                    |t, flow| if t >= from { value } else { flow },
                );
            });
            assert!(
                observe(&record).verdict != Verdict::NoLeak || (value == 0.0 && from > 330.0),
                "{value} from {from} s"
            );
        }
    }
}

#[test]
#[ignore = "slow unless optimised"]
fn leaks_in_turn_are_parted_and_one_that_closes_is_dated() {
    let mut scenario = Scenario::leaking(Flow::Mixed, 1000.0, [0.08; 2]);
    scenario.leaks.push(Leak {
        position: 3500.0,
        shares: [0.1; 2],
        open: [800.0, 1300.0],
        travel: 1.0,
    });
    let evidence = observe(&scenario.run(2).0);
    assert_leaks(
        &evidence,
        &[[OPENS, 1000.0, 0.08], [800.0, 3500.0, 0.1]],
        150.0,
    );
    let ends: Vec<Option<f64>> = evidence
        .leaks
        .unwrap()
        .iter()
        .map(|leak| leak.end_s)
        .collect();
    assert!(
        ends[0].is_none() && (ends[1].unwrap() - 1300.0).abs() < 10.0,
        "{ends:?}"
    );
}

#[test]
#[ignore = "slow unless optimised"]
fn leaks_that_are_small_slow_near_an_end_or_rich_in_gas_are_placed() {
    for (position, shares, travel) in [
        (2500.0, [0.015; 2], 1.0),
        (3100.0, [0.1; 2], 120.0),
        (150.0, [0.1; 2], 1.0),
        (4850.0, [0.1; 2], 1.0),
        (3000.0, [0.3, 0.03], 1.0),
    ] {
        let mut scenario = Scenario::leaking(Flow::Mixed, position, shares);
        scenario.leaks[0].travel = travel;
        let (record, lost) = scenario.run(3);
        assert_leaks(
            &observe(&record),
            &[[OPENS, position, (lost[1700][0] + lost[1700][1]) / 395.0]],
            300.0,
        );
    }
}
