//! The published correlations that measurements are put beside. This is the only list of them.

use super::{Mixture, beggs_brill};
use crate::flow::{GRAVITY, gregory_scott, slug_frequency};
use crate::{ATMOSPHERE, Fluid, Pipe};

/// What a law predicts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray)]
pub enum Predicted {
    /// Darcy's, of the liquid alone. All the others need gas.
    FrictionFactor,
    /// With the mixture's weight, in Pa/m.
    Gradient,
    Holdup,
    SlugVelocity,
    SlugFrequency,
}

impl Predicted {
    /// The name of the measured figure.
    pub fn term(self) -> &'static str {
        match self {
            Self::FrictionFactor => "flow.friction_factor",
            Self::Gradient => "flow.gradient",
            Self::Holdup => "flow.holdup",
            Self::SlugVelocity => "slugs.velocity",
            Self::SlugFrequency => "slugs.frequency",
        }
    }
}

pub struct Law {
    pub of: Predicted,
    /// As people write it in a plan or a command.
    pub key: &'static str,
    pub name: &'static str,
    formula: fn(&Mixture<'_>) -> f64,
}

impl Law {
    pub fn all() -> impl Iterator<Item = &'static Self> + Clone {
        LAWS.iter()
    }

    /// Those for the measured figure of this name.
    pub fn for_term(term: &str) -> impl Iterator<Item = &'static Self> + Clone {
        Self::all().filter(move |law| law.of.term() == term)
    }

    /// `None` for a flow that it says nothing of.
    pub fn predict(&self, flow: &Mixture<'_>) -> Option<f64> {
        let needs_gas = self.of != Predicted::FrictionFactor;
        (flow.liquid_velocity > 0.0 && (flow.gas_velocity > 0.0) == needs_gas)
            .then(|| (self.formula)(flow))
            .filter(|value| value.is_finite())
    }
}

const fn law(
    of: Predicted,
    key: &'static str,
    name: &'static str,
    formula: fn(&Mixture<'_>) -> f64,
) -> Law {
    Law {
        of,
        key,
        name,
        formula,
    }
}

use Predicted::{FrictionFactor, Gradient, Holdup, SlugFrequency, SlugVelocity};

#[rustfmt::skip]
static LAWS: &[Law] = &[
    law(FrictionFactor, "colebrook", "Colebrook", |flow| colebrook(flow.pipe, flow.liquid, flow.liquid_velocity)),
    law(FrictionFactor, "churchill", "Churchill", churchill),
    law(FrictionFactor, "blasius", "Blasius", blasius),
    law(Gradient, "lockhart_martinelli", "Lockhart-Martinelli", |flow| flow.friction_gradient() + flow.static_gradient()),
    law(Gradient, "beggs_brill", "Beggs-Brill", beggs_brill::gradient),
    law(Gradient, "friedel", "Friedel", friedel),
    law(Gradient, "muller_steinhagen_heck", "Müller-Steinhagen-Heck", muller_steinhagen_heck),
    law(Holdup, "chisholm", "Chisholm", |flow| 1.0 - flow.void_fraction()),
    law(Holdup, "beggs_brill", "Beggs-Brill", beggs_brill::holdup),
    law(Holdup, "woldesemayat_ghajar", "Woldesemayat-Ghajar", woldesemayat_ghajar),
    law(Holdup, "nicklin", "Nicklin", |flow| 1.0 - flow.gas_velocity / nicklin(flow)),
    law(SlugVelocity, "bendiksen", "Bendiksen", bendiksen),
    law(SlugVelocity, "nicklin", "Nicklin", nicklin),
    law(SlugVelocity, "gregory_scott", "Gregory-Scott", |flow| 1.35 * flow.velocity()),
    law(SlugVelocity, "dukler_hubbard", "Dukler-Hubbard", dukler_hubbard),
    law(SlugFrequency, "gregory_scott", "Gregory-Scott", |flow| of_velocities(gregory_scott, flow)),
    law(SlugFrequency, "heywood_richardson", "Heywood-Richardson", heywood_richardson),
    law(SlugFrequency, "zabaras", "Zabaras", zabaras),
    law(SlugFrequency, "noguera_polania", "Noguera Polania", |flow| of_velocities(slug_frequency, flow)),
];

/// Below this Reynolds number, turbulence in a pipe dies away.
const LAMINAR: f64 = 2040.0;

/// Darcy's factor by Colebrook 1939, and 64/Re in laminar flow.
pub(super) fn colebrook(pipe: &Pipe, fluid: Fluid, velocity: f64) -> f64 {
    let reynolds = fluid.reynolds(velocity, pipe.diameter);
    if reynolds < LAMINAR {
        return 64.0 / reynolds;
    }
    let nearer = |root: f64, _| {
        -2.0 * (pipe.roughness / pipe.diameter / 3.7 + 2.51 * root / reynolds).log10()
    };
    (0..15).fold(7.0, nearer).powi(-2)
}

/// Churchill 1977, which runs through laminar, transitional and turbulent flow.
fn churchill(flow: &Mixture<'_>) -> f64 {
    let [reynolds, ..] = flow.reynolds();
    let roughness = flow.pipe.roughness / flow.pipe.diameter;
    let turbulent = (2.457 * ((7.0 / reynolds).powf(0.9) + 0.27 * roughness).ln()).powi(16);
    let between = (37_530.0 / reynolds).powi(16);
    8.0 * ((8.0 / reynolds).powi(12) + (turbulent + between).powf(-1.5)).powf(1.0 / 12.0)
}

/// For turbulent flow in a smooth pipe, up to Re 100,000.
fn blasius(flow: &Mixture<'_>) -> f64 {
    match flow.reynolds() {
        [reynolds, ..] if reynolds < LAMINAR => f64::NAN,
        [reynolds, ..] => 0.3164 / reynolds.powf(0.25),
    }
}

/// The mass flux, the gas's share of it, and the gradients if all of it were liquid and if all were gas.
fn by_mass(flow: &Mixture<'_>) -> [f64; 4] {
    let flux = flow.as_one().density * flow.velocity();
    let all = |fluid: Fluid| {
        colebrook(flow.pipe, fluid, flux / fluid.density) * flux * flux
            / (2.0 * fluid.density * flow.pipe.diameter)
    };
    let quality = flow.gas.density * flow.gas_velocity / flux;
    [flux, quality, all(flow.liquid), all(flow.gas)]
}

/// Friedel 1979, for a liquid less than 1,000 times as viscous as its gas.
fn friedel(flow: &Mixture<'_>) -> f64 {
    let [flux, x, liquid, gas] = by_mass(flow);
    let viscosities = flow.gas.viscosity / flow.liquid.viscosity;
    let fluids = (flow.liquid.density / flow.gas.density).powf(0.91)
        * viscosities.powf(0.19)
        * (1.0 - viscosities).powf(0.7);
    let froude = flow.velocity().powi(2) / (GRAVITY * flow.pipe.diameter);
    let weber = flux * flow.velocity() * flow.pipe.diameter / flow.surface_tension;
    let together = 3.24 * x.powf(0.78) * (1.0 - x).powf(0.224) * fluids
        / (froude.powf(0.0454) * weber.powf(0.035));
    liquid * ((1.0 - x).powi(2) + together) + gas * x * x + flow.static_gradient()
}

/// Müller-Steinhagen and Heck 1986.
fn muller_steinhagen_heck(flow: &Mixture<'_>) -> f64 {
    let [_, x, liquid, gas] = by_mass(flow);
    (liquid + 2.0 * (gas - liquid) * x) * (1.0 - x).cbrt()
        + gas * x.powi(3)
        + flow.static_gradient()
}

/// Woldesemayat and Ghajar 2007, for level and rising pipes.
fn woldesemayat_ghajar(flow: &Mixture<'_>) -> f64 {
    let [liquid, gas] = [flow.liquid.density, flow.gas.density];
    let spread = 1.0 + (flow.liquid_velocity / flow.gas_velocity).powf((gas / liquid).powf(0.1));
    let rise = GRAVITY
        * flow.pipe.diameter
        * flow.surface_tension
        * (1.0 + flow.inclination.cos())
        * (liquid - gas)
        / (liquid * liquid);
    let drift = 2.9
        * rise.powf(0.25)
        * (1.22 + 1.22 * flow.inclination.sin()).powf(ATMOSPHERE / flow.pressure);
    1.0 - flow.gas_velocity / (flow.gas_velocity * spread + drift)
}

/// A long bubble's velocity by Nicklin, Wilkes and Davidson 1962, who measured it in an upright pipe.
fn nicklin(flow: &Mixture<'_>) -> f64 {
    1.2 * flow.velocity() + 0.35 * (GRAVITY * flow.pipe.diameter).sqrt()
}

/// Bendiksen 1984, for turbulent slugs. Above a Froude number of 3.5, the bubble's nose leaves the top of the pipe.
fn bendiksen(flow: &Mixture<'_>) -> f64 {
    let scale = (GRAVITY * flow.pipe.diameter).sqrt();
    let (sin, cos) = flow.inclination.sin_cos();
    if flow.velocity() < 3.5 * scale {
        (1.05 + 0.15 * sin * sin) * flow.velocity() + (0.54 * cos + 0.35 * sin) * scale
    } else {
        1.2 * flow.velocity() + 0.35 * sin * scale
    }
}

/// Dukler and Hubbard 1975, for level pipes and slugs with Re from 30,000 to 400,000.
fn dukler_hubbard(flow: &Mixture<'_>) -> f64 {
    let reynolds = flow.liquid.reynolds(flow.velocity(), flow.pipe.diameter);
    (1.022 + 0.021 * reynolds.ln()) * flow.velocity()
}

fn of_velocities(law: fn(f64, f64, f64) -> f64, flow: &Mixture<'_>) -> f64 {
    law(flow.liquid_velocity, flow.gas_velocity, flow.pipe.diameter)
}

/// Heywood and Richardson 1979, for air and water in a level pipe of 42 mm.
fn heywood_richardson(flow: &Mixture<'_>) -> f64 {
    let inner = (2.02 + flow.velocity().powi(2) / GRAVITY) / flow.pipe.diameter;
    0.0434 * (flow.liquid_velocity / flow.velocity() * inner).powf(1.02)
}

/// Zabaras 2000, for slopes from 0 to 11° upward.
fn zabaras(flow: &Mixture<'_>) -> f64 {
    of_velocities(gregory_scott, flow) * (0.836 + 2.75 * flow.inclination.sin().powf(0.25))
}
