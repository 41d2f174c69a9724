//! Boundary conditions by output injection, from the model's numerical eigenvectors (Hodne 2008, 2.1).
//!
//! With D = 0, the waves that enter the observer are those that enter the line, so whatever the observer has
//! wrong leaves by the ends and is not reflected.

use nalgebra::{Matrix4, Vector4};
use physics::{Phases, Section};

/// The wave that runs upstream: it leaves by the inlet, and is the only one to enter by the outlet.
pub(super) struct UpstreamWave {
    /// Its change of each mass flow per pascal, from the right eigenvector. The observer's inlet may differ
    /// from the line's by this wave alone, which is (2.20).
    pub(super) inlet_gains: [f64; 2],
    /// The pressure that goes with each mass flow when this wave is absent, from the left eigenvector: (2.21).
    /// The void fraction's part is of the order of the slip's Mach number, and is left out with its meter's bias.
    pub(super) outlet_gains: [f64; 2],
}

impl UpstreamWave {
    pub(super) fn at(phases: &Phases, section: &Section, area: f64) -> Option<Self> {
        let Section {
            pressure,
            void,
            velocities,
        } = *section;
        let densities = phases.densities(pressure);
        let masses = phases.masses(pressure, void);
        let (matrix, scales) = balanced(phases, section);
        if !matrix.iter().all(|entry| entry.is_finite()) {
            return None;
        }
        let speed = matrix
            .try_schur(1e-13, 500)?
            .complex_eigenvalues()
            .iter()
            .map(|root| root.re)
            .reduce(f64::min)?;
        let null = (matrix - Matrix4::identity() * speed).try_svd(true, true, 1e-14, 500)?;
        let right = null.v_t?.row(3).transpose().component_mul(&scales);
        let left = null.u?.column(3).component_div(&scales);

        // From velocities to mass flows, which also change with the density and the void fraction.
        let shares = phases.compressibilities(pressure, void);
        let swell = [shares[0] / void, shares[1] / (1.0 - void)];
        let flow = |k: usize| {
            let by_void = [1.0, -1.0][k] * densities[k] * velocities[k] * right[1];
            area * (masses[k] * (right[2 + k] + velocities[k] * swell[k] * right[0]) + by_void)
        };
        let by_pressure = left[0]
            - (0..2)
                .map(|k| left[2 + k] * velocities[k] * swell[k])
                .sum::<f64>();
        Some(Self {
            inlet_gains: [0, 1].map(|k| flow(k) / right[0]),
            outlet_gains: [0, 1].map(|k| -left[2 + k] / (area * masses[k] * by_pressure)),
        })
    }
}

/// The system matrix in variables of like size, and what each was divided by.
fn balanced(phases: &Phases, section: &Section) -> (Matrix4<f64>, Vector4<f64>) {
    let rows = phases.system_matrix(section);
    let speed = phases.sound_speed(section.pressure, section.void);
    let density: f64 = phases.masses(section.pressure, section.void).iter().sum();
    let scales = Vector4::new(density * speed * speed, 1.0, speed, speed);
    (
        Matrix4::from_fn(|i, j| rows[i][j] * scales[j] / scales[i]),
        scales,
    )
}

#[cfg(test)]
mod tests {
    use physics::{Correlations, Ends, Fluid, Gas, Pipe, Probed, Regime, TwoFluid};

    use super::*;

    fn oil_and_gas() -> Phases {
        let gas = Gas {
            sound_speed: Some(314.5),
            ..Gas::default()
        };
        Phases::new(&gas, Fluid::newtonian(902.0, 5e-3), 1161.3, 50e5, 277.0)
    }

    /// (2.28) and (2.29) have the gains c / (k + p) and (k + p) / c, where k + p = ρ c².
    #[test]
    fn with_one_phase_the_conditions_are_those_of_aamo() {
        let gas = (1.0 - 1e-10, 0, 50e5 / 314.5_f64.powi(2), 314.5);
        for (void, k, density, speed) in [(1e-10, 1, 902.0, 1161.3), gas] {
            let section = Section {
                pressure: 50e5,
                void,
                velocities: [2.0; 2],
            };
            let wave = UpstreamWave::at(&oil_and_gas(), &section, 1.0).unwrap();
            // A mass flux changes by ρ du + u dp / c².
            let by_density = 2.0 / (speed * speed);
            let velocity_per_pascal = (wave.inlet_gains[k] - by_density) / density;
            assert!(
                (velocity_per_pascal * density * speed + 1.0).abs() < 1e-4,
                "{velocity_per_pascal}"
            );
            let pascals_per_velocity = density / (1.0 / wave.outlet_gains[k] - by_density);
            assert!(
                (pascals_per_velocity / (density * speed) - 1.0).abs() < 1e-4,
                "{pascals_per_velocity}"
            );
        }
    }

    /// As in 4.1, the observer starts with half as much flow again and 5 % more pressure. The error is (3.10).
    #[test]
    fn injection_makes_the_pressures_converge_sooner() {
        let phases = oil_and_gas();
        let pipe = Pipe::new(5000.0, 0.508, 1e-5);
        let flows = [5.0, 91.0];
        let settled = |flows: [f64; 2], pressure: f64| {
            let mut line = TwoFluid::new(
                pipe.clone(),
                phases,
                Correlations::new(Regime::Stratified),
                25,
            );
            line.settle(flows, pressure);
            line
        };
        let line = settled(flows, 50e5);
        let held = Ends::held(flows, 50e5);
        let Probed { pressure, void, .. } = line.reading(0.0);
        let wave = UpstreamWave::at(
            &phases,
            &Section {
                pressure,
                void,
                velocities: [2.0, 0.7],
            },
            pipe.area(),
        )
        .unwrap();
        let mut injected = held;
        injected.pressures[0] = pressure;
        injected.outflows = flows;
        injected.inlet_gains = wave.inlet_gains;
        injected.outlet_gains = wave.outlet_gains;
        let [without, with] = [held, injected].map(|ends| {
            let mut observer = settled(flows.map(|flow| 1.5 * flow), 52.5e5);
            (0..240).for_each(|_| observer.step(0.5, &ends));
            let errors = (1..24)
                .map(|cell| 200.0 * f64::from(cell))
                .map(|x| observer.reading(x).pressure - line.reading(x).pressure);
            errors.map(|error| error * error).sum::<f64>().sqrt()
        });
        assert!(with < 0.1 * without, "{with} against {without}");
    }

    #[test]
    fn the_eigenvalues_are_real_over_the_working_range_and_not_without_virtual_mass() {
        let imaginary = |phases: &Phases, section: &Section| {
            balanced(phases, section)
                .0
                .complex_eigenvalues()
                .iter()
                .map(|root| root.im.abs())
                .fold(0.0, f64::max)
        };
        let mut phases = oil_and_gas();
        for pressure in [1e5, 5e5, 20e5, 50e5, 100e5] {
            for void in (1..50).map(|i| f64::from(i) / 50.0) {
                for slip in [-0.1, 0.003, 0.03, 0.1, 0.2]
                    .map(|share| share * phases.sound_speed(pressure, void))
                {
                    let section = Section {
                        pressure,
                        void,
                        velocities: [2.0 + slip, 2.0],
                    };
                    assert!(imaginary(&phases, &section) < 1e-6, "{section:?}");
                }
            }
        }
        phases.virtual_mass = 0.0;
        assert!(
            imaginary(
                &phases,
                &Section {
                    pressure: 50e5,
                    void: 0.4,
                    velocities: [5.0, 2.0]
                }
            ) > 0.1
        );
    }
}
