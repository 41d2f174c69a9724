//! Where a point lies outside what its correlations were fitted to.

use physics::Pattern;

use super::Point;

impl Point<'_> {
    pub(super) fn cautions(&self) -> Vec<String> {
        let mixture = &self.mixture;
        let diameter = self.mixture.pipe.diameter;
        let [liquid, gas, together] = mixture.reynolds();
        let is_two_phase = self.pattern != Pattern::SinglePhase;
        let is_between = |reynolds: f64| (2000.0..4000.0).contains(&reynolds);
        let slugs = self.pattern == Pattern::Intermittent;
        let viscous = self.is_viscous();
        let is_glycerol_loop = (0.2..=1.15).contains(&mixture.liquid_velocity)
            && (0.7..=6.0).contains(&mixture.gas_velocity)
            && (0.06..=0.09).contains(&diameter);
        let solids = mixture.solids.map_or(0.0, |solids| solids.fraction);
        let slurry = mixture.slurry();
        // Durand's velocity, with F_L at its usual 1.34.
        let settling = mixture.solids.map_or(0.0, |solids| {
            1.34 * (2.0 * 9.81 * diameter * (solids.density / mixture.liquid.density - 1.0).abs())
                .sqrt()
        });
        let cautions = [
            (
                is_between(liquid) || is_between(gas),
                "a phase's Reynolds number is between 2000 and 4000, where no friction law holds",
            ),
            (
                is_between(together),
                "no law gives the entrance length between Re 2000 and 4000, so it is the laminar one",
            ),
            (
                is_two_phase && (diameter > 0.11 || mixture.gas.density > 10.0),
                "Lockhart-Martinelli is for small pipes at low pressure, and overstates the drop above about 110 mm or 10 kg/m3 of gas",
            ),
            (
                matches!(
                    self.pattern,
                    Pattern::StratifiedSmooth | Pattern::StratifiedWavy
                ),
                "Lockhart-Martinelli may be out by a factor of two in stratified flow",
            ),
            (
                is_two_phase && (slurry.viscosity > 0.02 || solids > 0.0),
                "the flow-pattern model was tested on clear, thin liquids, and is less sure above 20 mPa s or with solids",
            ),
            (
                slugs && viscous && !is_glycerol_loop,
                "the slug frequency was fitted in a 76 mm pipe, at 0.2 to 1.1 m/s of liquid and 0.7 to 6 m/s of gas",
            ),
            (
                slugs && !viscous && !(0.019..=0.035).contains(&diameter),
                "Gregory and Scott's slug frequency is for pipes of 19 to 35 mm, and may be out by a factor of two",
            ),
            (
                solids > 0.15,
                "the slurry's friction is for up to 15 % of solids",
            ),
            (
                solids > 0.0 && (mixture.velocity() < settling || liquid < 4000.0),
                "the flow may be too slow to keep the solids aloft, and a bed of them would lose more pressure",
            ),
        ];
        let mut cautions: Vec<String> = cautions
            .into_iter()
            .chain(self.cautions_along_the_pipe())
            .filter(|(holds, _)| *holds)
            .map(|(_, text)| text.to_owned())
            .collect();
        let at_inlet = self.inlet_pattern();
        if at_inlet != self.pattern {
            cautions.push(format!(
                "at the inlet, where the gas has another density, the pattern is {}",
                at_inlet.name()
            ));
        }
        cautions
    }

    /// Each with whether it holds.
    fn cautions_along_the_pipe(&self) -> [(bool, &'static str); 5] {
        let mixture = &self.mixture;
        let diameter = mixture.pipe.diameter;
        let is_two_phase = self.pattern != Pattern::SinglePhase;
        let slugs = self.pattern == Pattern::Intermittent;
        let slurry = mixture.slurry();
        [
            (
                mixture.gas_velocity
                    > 0.3
                        * ((self.pressure(mixture.pipe.length) + physics::ATMOSPHERE)
                            / mixture.gas.density)
                            .sqrt(),
                "the gas is above Mach 0.3, where its acceleration adds to the drop",
            ),
            (
                self.designer
                    .reaches(0.0, mixture.pipe.length)
                    .iter()
                    .any(|reach| {
                        (reach.inclination() - mixture.inclination).abs() > 1e-3
                            || reach.diameter != diameter
                    }),
                "the gradient and the pattern are for the main bore and the longest slope; the pressures allow for the whole pipe",
            ),
            (
                is_two_phase
                    && mixture.inclination <= 0.0
                    && !slugs
                    && self
                        .designer
                        .reaches(0.0, mixture.pipe.length)
                        .iter()
                        .any(|reach| reach.inclination() > 0.7),
                "liquid may collect at the foot of the riser and cause severe slugging, which no correlation here predicts",
            ),
            (
                self.is_below_vacuum(),
                "the slope would draw a vacuum, so the pipe will not run full",
            ),
            (
                mixture.gas.density >= slurry.density,
                "the gas is no lighter than the liquid; check their densities in the rig file",
            ),
        ]
    }
}
