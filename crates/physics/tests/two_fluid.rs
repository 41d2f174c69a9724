//! The two-fluid solver against conservation, closed forms and finer grids.

use flowloop_physics::{Correlations, Ends, Fluid, Gas, Hole, Phases, Pipe, Regime, TwoFluid};

const OUTLET: f64 = 50e5;
const MIXED: [f64; 2] = [20.0, 375.0];
const OIL: Fluid = Fluid::newtonian(902.0, 5e-3);

fn line(friction: Correlations, flows: [f64; 2], cells: usize) -> TwoFluid {
    let gas = Gas {
        sound_speed: Some(314.5),
        ..Gas::default()
    };
    let phases = Phases::new(&gas, OIL, 1161.3, OUTLET, 277.0);
    let mut line = TwoFluid::new(Pipe::new(5000.0, 0.508, 1e-5), phases, friction, cells);
    line.settle(flows, OUTLET);
    line
}

/// Steps through one second.
fn second(line: &mut TwoFluid, ends: &Ends, mut each: impl FnMut(&TwoFluid, f64)) {
    let steps = (1.0 / line.longest_step()).ceil();
    for _ in 0..steps as usize {
        line.step(1.0 / steps, ends);
        each(line, 1.0 / steps);
    }
}

#[test]
fn each_phase_is_conserved_through_a_leak_and_a_shutdown() {
    for (regime, flows) in [(Regime::Mixed, MIXED), (Regime::Stratified, [5.0, 91.0])] {
        let mut line = line(Correlations::new(regime), flows, 40);
        line.holes.push(Hole::new(1234.0, 4e-4));
        let mut expected = line.inventory();
        for t in 0..400 {
            second(
                &mut line,
                &Ends::held(flows.map(|flow| if t < 200 { flow } else { 0.0 }), OUTLET),
                |line, dt| {
                    for (k, mass) in expected.iter_mut().enumerate() {
                        *mass += dt
                            * (line.reading(0.0).flows[k]
                                - line.reading(5000.0).flows[k]
                                - line.lost()[0][k]);
                    }
                },
            );
        }
        assert!(line.lost()[0][1] > 10.0);
        assert!(
            (0..2).all(|k| (line.inventory()[k] / expected[k] - 1.0).abs() < 1e-11),
            "{regime:?}"
        );
    }
}

#[test]
fn halving_the_cells_halves_the_error() {
    for (regime, flows) in [(Regime::Mixed, MIXED), (Regime::Stratified, [5.0, 91.0])] {
        let pressures = [25, 50, 100, 200].map(|cells| {
            let mut line = line(Correlations::new(regime), flows, cells);
            let at = |t: i32| {
                let opened = (f64::from(t) / 40.0).min(1.0);
                line.holes = vec![Hole {
                    gas_fraction: Some(0.03),
                    ..Hole::new(2000.0, 1e-6 * flows[1] * opened)
                }];
                // The step is halved with the cells.
                (0..cells * 2 / 25)
                    .for_each(|_| line.step(12.5 / cells as f64, &Ends::held(flows, OUTLET)));
                line.reading(0.0).pressure
            };
            (0..200).map(at).collect::<Vec<f64>>()
        });
        let apart = |pair: &[Vec<f64>]| {
            pair[0]
                .iter()
                .zip(&pair[1])
                .map(|(a, b)| (a - b).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let gaps: Vec<f64> = pressures.windows(2).map(apart).collect();
        assert!(
            gaps.windows(2).all(|pair| pair[1] < 0.62 * pair[0]),
            "{regime:?}: {gaps:?}"
        );
    }
}

/// With no slip and no wall friction, a fall of inflow sends Joukowsky's wave at Wood's speed.
#[test]
fn a_mixture_that_moves_as_one_carries_woods_wave() {
    let mut friction = Correlations::new(Regime::Mixed);
    friction.wall = 1e-6;
    friction.interface = 1e6;
    let mut line = line(friction, MIXED, 200);
    let volumes = [20.0 * 314.5 * 314.5 / OUTLET, 375.0 / 902.0];
    let volume = volumes[0] + volumes[1];
    let area = 0.202_683;
    let void = volumes[0] / volume;
    let density = 395.0 / volume;
    let speed = (density * (void / OUTLET + (1.0 - void) / (902.0 * 1161.3 * 1161.3))).powf(-0.5);
    let surge = -0.02 * density * speed * volume / area;
    let mut time = 0.0;
    let mut arrival = None;
    for _ in 0..30 {
        second(
            &mut line,
            &Ends::held(MIXED.map(|flow| 0.98 * flow), OUTLET),
            |line, dt| {
                time += dt;
                arrival = arrival
                    .or((line.reading(3000.0).pressure - OUTLET < 0.5 * surge).then_some(time));
            },
        );
    }
    assert!(
        (arrival.unwrap() * (speed + volume / area) / 3000.0 - 1.0).abs() < 0.015,
        "{arrival:?}"
    );
    assert!(((line.reading(1000.0).pressure - OUTLET) / surge - 1.0).abs() < 0.04);
}

#[test]
fn with_a_trace_of_gas_the_steady_drop_is_darcys() {
    let pipe = Pipe::new(5000.0, 0.508, 1e-5);
    let flows = [1e-3, 375.0];
    let mut line = line(Correlations::new(Regime::Mixed), flows, 20);
    (0..100).for_each(|_| second(&mut line, &Ends::held(flows, OUTLET), |_, _| {}));
    let darcy = 5000.0 * pipe.gradient(OIL, 375.0 / 902.0 / pipe.area());
    assert!(((line.reading(0.0).pressure - OUTLET) / darcy - 1.0).abs() < 2e-3);
}
