//! Compares the baseline with the pipe as described, and proposes other pipes that would explain it.
//!
//! A drop that the description lacks may be a rise, which does not change with the flow, or a loss anywhere between
//! two taps, which does. The baseline cannot tell which, and each puts a leak somewhere else.

use std::ops::Range;

use physics::{Fitting, GRAVITY, Height, Pipe};

use crate::leak::Line;
use crate::leak::fit::priors::{AS_DESCRIBED, TAP_ZERO};
use crate::numeric::{extent, median};

pub(in crate::leak) struct Mismatch {
    pub(in crate::leak) note: String,
    pub(in crate::leak) pipes: Vec<Pipe>,
}

/// The pipe between two pressures. Drops leave out the weight of the liquid.
struct Section {
    from: f64,
    to: f64,
    measured: f64,
    expected: f64,
    allowed: f64,
}

impl Section {
    /// What is measured beyond some multiple of the expected drop, if that is more than is allowed.
    fn excess(&self, times: f64) -> f64 {
        Some(self.measured - times * self.expected)
            .filter(|excess| excess.abs() > self.allowed)
            .unwrap_or(0.0)
    }
}

pub(in crate::leak) fn find(line: &Line, baseline: &Range<f64>) -> Option<Mismatch> {
    let pipe = &line.pipe;
    let fluid = line.fluid_in(baseline);
    let points = line.pressures_in(baseline);
    let flow = line.usual_flow(baseline)?;
    let (_, highest) = extent(points.iter().map(|(_, pressure)| pressure.abs()));
    let section = |pair: &[(f64, f64)]| {
        let from = pair[0].0;
        let to = pair[1].0;
        let reversible = pipe.static_drop(fluid.density, from, to)
            + pipe.velocity_drop(fluid.density, flow, from, to);
        let expected = pipe.loss(fluid, flow, from, to);
        // The methods fit the length of a bend that has a tap at each end.
        let unmeasured = pipe
            .bends
            .iter()
            .filter(|bend| bend.equivalent_length.is_none());
        let bent: f64 = unmeasured
            .map(|bend| (bend.to.min(to) - bend.from.max(from)).max(0.0) / (to - from))
            .sum();
        let allowed = expected * if bent > 0.5 { 1.0 } else { AS_DESCRIBED };
        Section {
            from,
            to,
            measured: pair[0].1 - pair[1].1 - reversible,
            expected,
            allowed: allowed.hypot(4.6 * TAP_ZERO * highest),
        }
    };
    let sections: Vec<Section> = points.windows(2).map(section).collect();
    let [measured, expected] = [|s: &Section| s.measured, |s: &Section| s.expected]
        .map(|of| sections.iter().map(of).sum::<f64>());
    // So large a difference is a wrong unit or a pump at rest, and the methods say that.
    if !(0.2..5.0).contains(&(measured / expected)) {
        return None;
    }
    // Sections that agree with each other have no loss of their own, though the viscosity or a slope may be wrong.
    let usual = median(
        sections
            .iter()
            .map(|section| section.measured / section.expected),
    );
    let agreeing = sections
        .iter()
        .filter(|section| section.excess(usual) == 0.0)
        .count();
    let shared = if agreeing >= 2 { usual } else { 1.0 };
    let is_metered = line.inflow.is_some() || line.outflow.is_some();
    let is_all_off = is_metered
        && sections.iter().any(|section| section.excess(1.0) != 0.0)
        && (shared - 1.0).abs() > AS_DESCRIBED;

    let with_rises = |excess: &dyn Fn(&Section) -> f64| {
        with_rises(pipe, fluid.density, &points, &sections, excess)
    };
    let with_losses = |share: f64| with_losses(pipe, fluid.density, flow, &sections, shared, share);
    let worst = sections
        .iter()
        .max_by(|a, b| a.excess(shared).abs().total_cmp(&b.excess(shared).abs()))?;
    let mut pipes = Vec::new();
    if is_all_off {
        pipes.push(with_rises(&|section| {
            section.excess(shared) + (shared - 1.0) * section.expected
        }));
    }
    let (from, to, ratio) = if worst.excess(shared) == 0.0 {
        (points[0].0, points[points.len() - 1].0, measured / expected)
    } else {
        pipes.extend([
            with_rises(&|section| section.excess(shared)),
            with_losses(0.001),
            with_losses(0.999),
        ]);
        (
            worst.from,
            worst.to,
            worst.measured / worst.expected / if is_metered { 1.0 } else { shared },
        )
    };
    (!pipes.is_empty()).then_some(Mismatch {
        note: note(from, to, ratio),
        pipes,
    })
}

/// For a drop that is `ratio` times the one that the rig file gives.
pub(in crate::leak) fn note(from: f64, to: f64, ratio: f64) -> String {
    format!(
        "the baseline disagrees with the pipe as described: the drop from {from:.1} m to {to:.1} m is {:.0} % too {}. Intervals are \
         wider for that. Check the zeros of the taps, and the elevation, sections, fittings, roughness and viscosity in the \
         rig file",
        100.0 * (ratio - 1.0).abs(),
        if ratio > 1.0 { "large" } else { "small" },
    )
}

/// The pipe with a fitting, or a wider bore, at a `share` of each section that disagrees.
fn with_losses(
    pipe: &Pipe,
    density: f64,
    flow: f64,
    sections: &[Section],
    shared: f64,
    share: f64,
) -> Pipe {
    let mut other = pipe.clone();
    for section in sections
        .iter()
        .filter(|section| section.excess(shared) > 0.0)
    {
        let at = section.from + share * (section.to - section.from);
        let velocity_head = 0.5 * density * (flow / pipe.area_at(at)).powi(2);
        other.fittings.push(Fitting {
            at,
            k: section.excess(shared) / shared / velocity_head,
        });
    }
    // A drop that is missing can be no fitting. It may be a wider bore, in which almost nothing is lost.
    for section in sections
        .iter()
        .filter(|section| section.excess(shared) < 0.0)
    {
        let span = section.to - section.from;
        let length = span * (-section.excess(shared) / shared / section.expected).min(0.9);
        let from = section.from + share * (span - length);
        other.bends.push(physics::Bend {
            from,
            to: from + length,
            equivalent_length: Some(0.02 * length),
        });
    }
    other
}

/// The pipe with heights that explain each section's excess.
fn with_rises(
    pipe: &Pipe,
    density: f64,
    points: &[(f64, f64)],
    sections: &[Section],
    excess: &dyn Fn(&Section) -> f64,
) -> Pipe {
    let added = |at: f64| {
        let share =
            |section: &Section| ((at - section.from) / (section.to - section.from)).clamp(0.0, 1.0);
        sections
            .iter()
            .map(|section| share(section) * excess(section))
            .sum::<f64>()
            / (density * GRAVITY)
    };
    let mut places: Vec<f64> = points
        .iter()
        .map(|point| point.0)
        .chain(pipe.elevation.iter().map(|point| point.at))
        .collect();
    places.sort_by(f64::total_cmp);
    places.dedup();
    let mut other = pipe.clone();
    other.elevation = places
        .into_iter()
        .map(|at| Height {
            at,
            height: pipe.height_at(at) + added(at),
        })
        .collect();
    other
}
