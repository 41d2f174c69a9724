//! Each section's drop and the loss between the meters, in the time at which their slugs came into the pipe.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use physics::{ATMOSPHERE, Mixture, Reach};

use crate::Series;
use crate::leak::{Evidence, Line, Undecided, screen};
use crate::numeric::{extent, mean, running_sums, variance};

const MOST_BLOCKS: f64 = 6000.0;
/// How far a section's mean drop, and the whole gradient, move unprompted between two recordings: one sigma, as a share.
const DRIFT: [f64; 2] = [0.003, 0.02];
/// A larger change of either flow changes the slugs too much for any comparison.
const STEADY: f64 = 0.1;

struct Section {
    from: f64,
    to: f64,
    drop: Series,
    /// The size of its mean drop in the baseline, which its row is a share of.
    scale: f64,
    /// Each reach, with the share of the drop that it loses for each share of the liquid that is lost.
    reaches: Vec<(Reach, f64)>,
}

pub(super) struct Rows {
    sections: Vec<Section>,
    /// A row for each block, and a column for each section. The loss between the meters is the last, if there are two.
    pub(super) values: DMatrix<f64>,
    pub(super) has_balance: bool,
    times: Vec<f64>,
    pub(super) block: f64,
    /// How many blocks are the baseline, the first of the test, and how many it takes to average a section's slugs.
    pub(super) baseline: usize,
    pub(super) test: usize,
    pub(super) batch: usize,
    /// The slugs' seconds per metre.
    pub(super) slowness: f64,
    /// The covariance of the changes that no averaging removes.
    pub(super) allowance: DMatrix<f64>,
    /// Where a leak would be seen.
    pub(super) ends: [f64; 2],
    pub(super) mass_flow: Option<f64>,
}

impl Rows {
    pub(super) fn new(
        line: &Line,
        baseline: &Range<f64>,
        end: f64,
        evidence: &mut Evidence,
    ) -> Result<Self, Undecided> {
        let test = baseline.end..end;
        let fluid = line.fluid_in(baseline);
        let moved = change_of_flow(line, baseline, &test)?;
        let liquid = line.flow_in(&line.inflow, baseline);
        if liquid.is_some_and(|flow| flow < 1e-3 * line.pipe.area()) {
            return Err(Undecided::NoFlow);
        }
        let sections = sections(line, baseline, end, &mut evidence.notes);
        let balance = line
            .inflow
            .as_ref()
            .zip(line.outflow.as_ref())
            .map(|(into, out)| [into, out].map(|meter| meter.series()));
        if sections.len() < 2 && balance.is_none() {
            return Err(Undecided::Lacks(
                "three pressures along the pipe, or a liquid flow meter at each end",
            ));
        }

        let all = || {
            sections
                .iter()
                .map(|section| &section.drop)
                .chain(balance.into_iter().flatten())
        };
        let block = extent(all().map(Series::period))
            .1
            .max((end - baseline.start) / MOST_BLOCKS);
        let whole = baseline.start..end;
        let in_blocks = |series: &Series, scale: f64| {
            series
                .in_blocks(&whole, block)
                .mapped(|_, value| value / scale)
        };
        let mut columns: Vec<(f64, Series)> = sections
            .iter()
            .map(|section| {
                (
                    0.5 * (section.from + section.to),
                    in_blocks(&section.drop, section.scale),
                )
            })
            .collect();
        let slowness = slowness(&columns, &whole, block);
        evidence.details.slug_velocity_m_per_s =
            Some(slowness.recip()).filter(|speed| speed.is_finite());
        if let Some(meters) = balance {
            let [into, out] = meters.map(|meter| in_blocks(meter, mean(meter.during(baseline))));
            columns.push((line.meters[1], out.mapped(|t, out| out - into.at(t))));
        }
        let (_, furthest) = extent(
            sections
                .iter()
                .map(|section| section.to)
                .chain(columns.iter().map(|column| column.0)),
        );
        let transit = slowness * furthest;
        let times = whole_rows(&columns, baseline.start..end - transit, block, slowness);
        let values = DMatrix::from_fn(times.len(), columns.len(), |k, column| {
            columns[column]
                .1
                .at(times[k] + slowness * columns[column].0)
        });
        let [in_baseline, first_of_test] =
            [baseline.end - transit, baseline.end].map(|time| times.partition_point(|t| *t < time));
        let batch = rows_in_a_batch(&sections, &values, block, slowness);
        if in_baseline < 2 * batch {
            return Err(Undecided::ShortBaseline);
        }

        let thermal = (line.fluid_in(&test).viscosity / fluid.viscosity)
            .ln()
            .abs();
        let is_metered = line.inflow.is_some() && line.gas_flow.is_some();
        if !is_metered {
            evidence.note("with no inlet meter for each phase, a change of flow is not seen, and gas expansion can make it look like a leak");
        }
        let (from, _) = extent(
            sections
                .iter()
                .map(|section| section.from)
                .chain(balance.map(|_| line.meters[0])),
        );
        let mut rows = Self {
            allowance: DMatrix::zeros(0, 0),
            has_balance: balance.is_some(),
            ends: [from, furthest],
            mass_flow: liquid.map(|flow| flow * fluid.density),
            baseline: in_baseline,
            test: first_of_test,
            sections,
            values,
            times,
            block,
            batch,
            slowness,
        };
        rows.allow_for(moved.hypot(thermal), is_metered);
        Ok(rows)
    }

    fn allow_for(&mut self, moved: f64, is_metered: bool) {
        // Another flow or temperature moves the whole gradient. The gas then expands otherwise, which tilts it a little too.

        let common = self.common();
        let own = DRIFT[0].hypot(0.15 * moved);
        let of_all = if is_metered {
            DRIFT[1].hypot(2.0 * moved)
        } else {
            1.0
        };
        self.allowance = DMatrix::identity(common.len(), common.len()) * own * own
            + &common * common.transpose() * of_all * of_all;
    }

    pub(super) fn len(&self) -> usize {
        self.times.len()
    }

    pub(super) fn sections(&self) -> usize {
        self.sections.len()
    }

    pub(super) fn time(&self, block: usize) -> f64 {
        self.times[block.min(self.len() - 1)]
    }

    /// How the columns move if all the liquid is lost at a position.
    pub(super) fn pattern(&self, position: f64) -> DVector<f64> {
        let beyond = |(reach, share): &(Reach, f64)| {
            share * ((reach.to - position) / (reach.to - reach.from)).clamp(0.0, 1.0)
        };
        let of_sections = self
            .sections
            .iter()
            .map(|section| -section.reaches.iter().map(beyond).sum::<f64>());
        DVector::from_iterator(
            self.values.ncols(),
            of_sections.chain(self.has_balance.then_some(-1.0)),
        )
    }

    /// How they move if less liquid comes in.
    pub(super) fn common(&self) -> DVector<f64> {
        let mut common = self.pattern(f64::NEG_INFINITY);
        common
            .rows_mut(self.sections.len(), usize::from(self.has_balance))
            .fill(0.0);
        common
    }
}

/// A batch outlasts a slug's way through a section, and the cycle of the slugs.
fn rows_in_a_batch(
    sections: &[Section],
    values: &DMatrix<f64>,
    block: f64,
    slowness: f64,
) -> usize {
    let (_, longest) = extent(
        sections
            .iter()
            .map(|section| slowness * (section.to - section.from))
            .chain([0.0]),
    );
    ((3.0 * longest).max(3.0 * cycle(values.column(values.ncols() - 1).as_slice()) * block) / block)
        .max(4.0) as usize
}

/// When the slugs of each row that has all its columns entered the pipe.
fn whole_rows(columns: &[(f64, Series)], span: Range<f64>, block: f64, slowness: f64) -> Vec<f64> {
    // A few missing samples are drawn across. A longer gap is left out of every column.
    let is_whole = |t: &f64| {
        columns.iter().all(|(at, series)| {
            !series
                .during(&(t + slowness * at - 2.5 * block..t + slowness * at + 2.5 * block))
                .is_empty()
        })
    };
    let times = (0..((span.end - span.start) / block) as usize)
        .map(|k| span.start + (k as f64 + 0.5) * block);
    times.filter(is_whole).collect()
}

/// By what share the two inflows have changed, together. It declines if one has changed much.
fn change_of_flow(line: &Line, baseline: &Range<f64>, test: &Range<f64>) -> Result<f64, Undecided> {
    let mean_flow = |meter: &Option<_>, window| {
        meter
            .as_ref()
            .map(|meter| mean(crate::Meter::series(meter).during(window)))
    };
    let mut moved: f64 = 0.0;
    for (name, meter) in [("liquid", &line.inflow), ("gas", &line.gas_flow)] {
        let change = mean_flow(meter, test)
            .zip(mean_flow(meter, baseline))
            .map_or(0.0, |(after, before)| (after / before - 1.0).abs());
        if change > STEADY {
            return Err(Undecided::FlowChanged(name, (100.0 * change).min(100.0)));
        }
        moved = moved.hypot(if change.is_finite() { change } else { 0.0 });
    }
    Ok(moved)
}

fn sections(line: &Line, baseline: &Range<f64>, end: f64, notes: &mut Vec<String>) -> Vec<Section> {
    let pipe = &line.pipe;
    let taps = screen::usable_taps(line, baseline, end, notes);
    let mut drops: Vec<(f64, f64, Series)> = taps
        .windows(2)
        .map(|pair| {
            (
                pair[0].position,
                pair[1].position,
                pair[0].pressure.minus(&pair[1].pressure),
            )
        })
        .collect();
    if let Some((last, held)) = taps
        .last()
        .filter(|last| last.position < pipe.length)
        .zip(pipe.outlet_pressure)
    {
        drops.push((
            last.position,
            pipe.length,
            last.pressure.mapped(|_, pressure| pressure - held),
        ));
    }
    drops.extend(line.differentials.iter().map(|differential| {
        (
            differential.from,
            differential.to,
            differential.drop.clone(),
        )
    }));
    let points = line.pressures_in(baseline);
    let section = |(from, to, drop): (f64, f64, Series)| {
        let pressure = points
            .iter()
            .find(|(at, _)| *at >= from)
            .map_or(0.0, |(_, pressure)| *pressure);
        let reaches = pipe.reaches(from, to);
        let predicted = |share: f64| {
            Vec::from_iter(
                reaches
                    .iter()
                    .map(|reach| two_phase_drop(line, baseline, reach, pressure, share)),
            )
        };
        let full = predicted(1.0);
        let less = predicted(0.9);
        let measured = mean(drop.during(baseline));
        let [friction, weight] =
            [0, 1].map(|part| full.iter().map(|drops| drops[part]).sum::<f64>());
        // The correlation gives how the drop changes, and the measurement how large it is.
        let times = ((measured - weight) / friction).clamp(
            if weight == 0.0 { 0.0 } else { 0.3 },
            if weight == 0.0 { f64::INFINITY } else { 3.0 },
        );
        let scale = times * friction + weight.abs();
        let shares = full
            .iter()
            .zip(&less)
            .map(|(full, less)| (times * (full[0] - less[0]) + full[1] - less[1]) / 0.1 / scale);
        (scale > 0.0).then(|| Section {
            from,
            to,
            drop,
            scale,
            reaches: reaches.iter().copied().zip(shares).collect(),
        })
    };
    drops.into_iter().filter_map(section).collect()
}

/// Friction's part and the weight's, with a share of the baseline's liquid. A flow with no meter is taken as 1 m/s.
fn two_phase_drop(
    line: &Line,
    baseline: &Range<f64>,
    reach: &Reach,
    pressure: f64,
    share: f64,
) -> [f64; 2] {
    let liquid = line.fluid_in(baseline);
    let gas = line.gas.at(
        (ATMOSPHERE + pressure).max(1e3),
        line.temperature_in(baseline),
    );
    let flows = [
        line.flow_in(&line.inflow, baseline),
        line.gas_in(baseline).map(|flow| flow / gas.density),
    ];
    let [of_liquid, of_gas] = flows
        .map(|flow| flow.filter(|flow| *flow > 0.0).unwrap_or(line.pipe.area()) / reach.area());
    let pipe = line.pipe.of_bore(reach.diameter);
    Mixture::new(&pipe, (liquid, share * of_liquid), (gas, of_gas)).drops(reach)
}

/// The seconds per metre at which the sections are most alike.
fn slowness(columns: &[(f64, Series)], whole: &Range<f64>, block: f64) -> f64 {
    let (first, last) = extent(columns.iter().map(|column| column.0));
    let count = ((whole.end - whole.start) / block) as usize;
    let standard = |(at, series): &(f64, Series)| {
        let centre = mean(series.values());
        let spread = variance(series.values()).sqrt();
        (
            *at,
            Vec::from_iter(
                (0..count)
                    .map(|k| (series.at(whole.start + (k as f64 + 0.5) * block) - centre) / spread),
            ),
        )
    };
    let columns: Vec<(f64, Vec<f64>)> = columns.iter().map(standard).collect();
    let likeness = |slowness: f64| {
        let of_pair = |(from, a): &(f64, Vec<f64>), (to, b): &(f64, Vec<f64>)| {
            let lag = (slowness * (to - from).abs() / block).round() as usize;
            let [a, b] = if from < to { [a, b] } else { [b, a] };
            a.iter()
                .zip(b.iter().skip(lag))
                .map(|(a, b)| a * b)
                .sum::<f64>()
                / count as f64
        };
        let near =
            (0..columns.len()).flat_map(|i| (i + 1..columns.len().min(i + 5)).map(move |j| (i, j)));
        near.map(|(i, j)| of_pair(&columns[i], &columns[j]))
            .sum::<f64>()
    };
    // From 30 m/s down, while the slugs cross the pipe in a fifth of the record.
    let slowest = (0.2 * (whole.end - whole.start) / (last - first)).min(5.0);
    let candidates = (0..)
        .map(|step| 1.02f64.powi(step) / 30.0)
        .take_while(|slowness| *slowness < slowest && columns.len() > 1);
    let scored = candidates
        .chain([0.0])
        .map(|slowness| (slowness, likeness(slowness)))
        .filter(|(_, likeness)| likeness.is_finite());
    scored
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(0.0, |(slowness, _)| slowness)
}

/// The blocks from one slug to the next, from how often a column, lightly smoothed, rises through its mean.
fn cycle(values: &[f64]) -> f64 {
    let sums = running_sums(values);
    let smooth: Vec<f64> = sums.windows(4).map(|near| near[3] - near[0]).collect();
    let centre = mean(&smooth);
    let band = 0.3 * variance(&smooth).sqrt();
    let mut sides: Vec<bool> = smooth
        .iter()
        .filter(|value| (*value - centre).abs() > band)
        .map(|value| *value > centre)
        .collect();
    sides.dedup();
    2.0 * values.len() as f64 / sides.len().max(1) as f64
}
