//! Compares a run with the earlier repeats of its point.

use physics::Predicted;
use results::flow::{Flow, Measurement};
use results::{Doubt, DoubtKind};

use super::Checked;
use crate::Recording;

/// So many of the latest repeats are looked at. A run that agrees with any of them is not in doubt.
const LOOKED_AT: usize = 3;
/// Repeats disagree if they differ by this share, and by twice their own scatter at 95 %.
const DIFFER: f64 = 0.1;

/// A figure, how far its own scatter reaches, and the gradient that its flows and fluids should give.
struct Figure {
    name: &'static str,
    unit: &'static str,
    value: f64,
    scatter: f64,
    expected: f64,
}

fn figures(flow: &Flow) -> Vec<Figure> {
    let velocity = |name, value| Figure {
        name,
        unit: "m/s",
        value,
        scatter: 0.01,
        expected: 1.0,
    };
    let measured = |name, unit, own: &Measurement, expected| Figure {
        name,
        unit,
        value: own.value,
        // A zero drifts, so the sensors' own uncertainty counts too.
        scatter: own.uncertainty,
        expected,
    };
    // A liquid that warms or is diluted changes its gradient, and rightly so.
    let expected = flow
        .state_for(Predicted::Gradient)
        .with_mixture(|mixture| mixture.friction_gradient() + mixture.static_gradient().abs());
    let gradient = flow.gradient.as_ref().filter(|_| expected > 0.0);
    // One catch between quick-closing valves has no scatter of its own, and may hold a slug or none.
    let holdup = flow
        .holdup
        .as_ref()
        .filter(|own| own.uncertainty > own.sensor_uncertainty);
    [
        Some(velocity("liquid's velocity", flow.state.liquid_m_per_s)),
        Some(velocity("gas's velocity", flow.state.gas_m_per_s)),
        gradient.map(|own| measured("gradient", "Pa/m", own, expected)),
        holdup.map(|own| measured("holdup", "1", own, 1.0)),
    ]
    .into_iter()
    .flatten()
    .collect()
}

impl Figure {
    fn differs_from(&self, other: &Self) -> bool {
        let theirs = other.value * self.expected / other.expected;
        let apart = (self.value - theirs).abs();
        apart > DIFFER * self.value.abs().max(theirs.abs())
            && apart > 2.0 * self.scatter.hypot(other.scatter)
    }
}

impl Checked<'_> {
    pub(super) fn repeats(&self) -> Option<Doubt> {
        let (database, run) = self.recording.stored()?;
        let earlier =
            Some(database.earlier_repeats(run, LOOKED_AT).ok()?).filter(|runs| !runs.is_empty())?;
        let mut windows = self.recording.windows.iter();
        let name = &windows
            .find(|window| (window.start_s - self.window.start).abs() < 1e-6)?
            .name;
        let flow = self.recording.flow(self.window).ok()??;
        let own = figures(&flow);
        let disagreement = |other: &i64| {
            let recording = Recording::of_run(database.path(), *other).ok()?;
            let window = recording.span(&plan::Span::Named(name.clone())).ok()?;
            let theirs = recording.flow(&window).ok()??;
            let theirs = figures(
                Some(&theirs).filter(|theirs| theirs.state.is_on_the_line_of(&flow.state))?,
            );
            own.iter().find_map(|own| {
                let theirs = theirs.iter().find(|theirs| theirs.name == own.name && own.differs_from(theirs))?;
                let [now, then] = [own, theirs].map(|figure| self.show(figure.value, own.unit));
                Some(format!(
                    "this repeat disagrees with run {other}: the {} is {now}, and was {then} there; look for what has changed on the rig",
                    own.name
                ))
            })
        };
        let all: Vec<String> = earlier.iter().map(disagreement).collect::<Option<_>>()?;
        Some(DoubtKind::Repeat.because(all.into_iter().next()?))
    }
}
