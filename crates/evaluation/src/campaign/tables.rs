//! The papers' tables laid out from a campaign's points, and how well its repeats agree.

use std::collections::BTreeMap;

use results::campaign::{Cells, Drift, EquivalentLength, Point, Repeats, Scatter, Section, Table};

use super::point::{levels, section_names};
use super::series::Series;

/// A title, the thesis's table or figure, a unit and what a cell holds.
type Layout = (
    &'static str,
    &'static str,
    &'static str,
    fn(&Section) -> Option<f64>,
);

const TABLES: [Layout; 9] = [
    ("Mean pressure gradient", "table 3.5", "Pa/m", |section| {
        Some(section.gradient_pa_per_m)
    }),
    ("RMS pressure gradient", "figure 3.14", "Pa/m", |section| {
        Some(section.rms_gradient_pa_per_m)
    }),
    ("Mean pressure drop", "table 4.3", "Pa", |section| {
        Some(section.mean_pa)
    }),
    ("Standard deviation", "table 4.4", "Pa", |section| {
        Some(section.std_pa)
    }),
    ("Kurtosis", "table 4.5", "", |section| section.kurtosis),
    ("Skewness", "table 4.6", "", |section| section.skewness),
    (
        "Share of runs not normal, by Anderson-Darling at 5 %",
        "table 4.7",
        "",
        |section| section.anderson_darling_p.map(|p| f64::from(p < 0.05)),
    ),
    (
        "Share of runs that fail Behboodian's test",
        "table 4.9",
        "",
        |section| section.behboodian_unimodal.map(|one| f64::from(!one)),
    ),
    (
        "Modes of the fitted density",
        "section 4.3.3",
        "",
        |section| section.modes.map(|modes| modes as f64),
    ),
];

/// How many values there are, their mean and their standard deviation.
fn moments(values: impl Iterator<Item = f64>) -> (usize, Option<f64>, Option<f64>) {
    let values: Vec<f64> = values.collect();
    let std = analysis::describe(&values).ok().map(|stats| stats.std);
    (
        values.len(),
        (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64),
        std,
    )
}

/// Liquid flows down and gas flows across, for each section. A cell is the mean over its runs.
pub(super) fn of_papers(Series { name, points }: &Series<'_>) -> Vec<Table> {
    let rows = levels(points.iter().copied(), Point::liquid);
    let columns = levels(points.iter().copied(), Point::gas);
    let table = |(title, source, unit, value): Layout| {
        let of_section = |name: &str| {
            let cell = |row: &[&Point], column: &[&Point]| {
                let both = row
                    .iter()
                    .filter(|point| column.iter().any(|other| std::ptr::eq(**point, *other)));
                moments(both.filter_map(|point| value(point.section(name)?))).1
            };
            let cells: Vec<Vec<Option<f64>>> = rows
                .iter()
                .map(|(_, row)| {
                    columns
                        .iter()
                        .map(|(_, column)| cell(row, column))
                        .collect()
                })
                .collect();
            Cells {
                section: name.to_owned(),
                cells,
            }
        };
        Table {
            series: name.clone(),
            title: title.to_owned(),
            after: format!("Noguera Polania 2021, {source}"),
            unit: unit.to_owned(),
            liquid_kg_per_s: rows.iter().map(|(flow, _)| *flow).collect(),
            gas_kg_per_s: columns.iter().map(|(flow, _)| *flow).collect(),
            sections: section_names(points).into_iter().map(of_section).collect(),
        }
    };
    TABLES
        .into_iter()
        .filter(|_| !section_names(points).is_empty())
        .map(table)
        .collect()
}

/// Each bend at each pump speed: table 3.1.
pub(super) fn equivalent_lengths(points: &[&Point]) -> Vec<EquivalentLength> {
    let mut rows = Vec::new();
    for (flow, group) in levels(
        points
            .iter()
            .copied()
            .filter(|point| !point.bends.is_empty()),
        Point::liquid,
    ) {
        for bend in &group[0].bends {
            let same = || {
                group
                    .iter()
                    .flat_map(|point| &point.bends)
                    .filter(|other| other.from_m == bend.from_m)
            };
            let (runs, length, std) = moments(same().map(|bend| bend.equivalent_length_m));
            let by_section = (0..bend.by_section_m.len()).map(|side| {
                moments(same().filter_map(|bend| bend.by_section_m.get(side).copied())).1
            });
            rows.push(EquivalentLength {
                from_m: bend.from_m,
                to_m: bend.to_m,
                pump_speed: moments(group.iter().filter_map(|point| point.pump_speed)).1,
                liquid_kg_per_s: flow,
                runs,
                equivalent_length_m: length,
                // The transducers' errors are the same in every run, so averaging does not lessen them.
                uncertainty_m: moments(same().map(|bend| bend.uncertainty_m)).1,
                std_m: std,
                by_section_m: by_section.collect(),
            });
        }
    }
    rows
}

/// For runs with the same parameters, rig and conditions: each quantity's standard deviation between them.
pub(super) fn repeatability(series: &[Series<'_>]) -> Vec<Repeats> {
    let mut rows = Vec::new();
    let mut changes = BTreeMap::<String, Vec<f64>>::new();
    let groups = series.iter().flat_map(|series| {
        let by_liquid = levels(series.points.iter().copied(), Point::liquid).into_iter();
        by_liquid
            .flat_map(|(_, group)| levels(group, Point::gas))
            .map(move |group| (series, group))
    });
    for (
        Series {
            name: series,
            points,
        },
        (gas, group),
    ) in groups
    {
        let mut group = group;
        // In the order of the runs, which is that of the slice.
        group.sort_by_key(|point| (&point.label, std::ptr::from_ref(*point)));
        for repeats in group
            .chunk_by(|a, b| a.label == b.label)
            .filter(|repeats| repeats.len() > 1)
        {
            let mut scatter = |name: String, unit: &str, of: &dyn Fn(&Point) -> Option<f64>| {
                let (runs, mean, std) = moments(repeats.iter().filter_map(|point| of(point)));
                let values: Vec<f64> = repeats
                    .iter()
                    .filter_map(|point| Some(of(point)? / mean?))
                    .collect();
                let steps = values
                    .windows(2)
                    .map(|pair| beyond_rounding(pair[1] - pair[0], 1.0));
                changes.entry(name.clone()).or_default().extend(steps);
                let std = beyond_rounding(std?, mean?);
                Some(Scatter {
                    drift: None,
                    name,
                    unit: unit.to_owned(),
                    runs,
                    mean: mean?,
                    std,
                    relative_std: std / mean?.abs(),
                })
            };
            let drops = section_names(points).into_iter();
            let mut quantities: Vec<Scatter> = drops
                .filter_map(|name| {
                    scatter(name.to_owned(), "Pa", &|point| {
                        Some(point.section(name)?.mean_pa)
                    })
                })
                .collect();
            quantities.extend(scatter("slug frequency".to_owned(), "Hz", &|point| {
                point.slug_frequency_hz
            }));
            rows.push(Repeats {
                series: series.clone(),
                label: repeats[0].label.clone(),
                liquid_kg_per_s: moments(repeats.iter().map(|point| point.liquid())).1,
                gas_kg_per_s: gas,
                sources: repeats.iter().map(|point| point.source.clone()).collect(),
                quantities,
            });
        }
    }
    for quantity in rows.iter_mut().flat_map(|row| &mut row.quantities) {
        quantity.drift = changes
            .get(&quantity.name)
            .and_then(|changes| drift(changes));
    }
    rows
}

/// Equal counts of slugs in equal windows give frequencies that differ only by the rounding of the windows' lengths.
fn beyond_rounding(difference: f64, of: f64) -> f64 {
    if difference.abs() < 1e-12 * of.abs() {
        0.0
    } else {
        difference
    }
}

/// From the changes from each repeat to the next, at every point: chance moves them both ways, and drift one way.
fn drift(changes: &[f64]) -> Option<Drift> {
    let (count, per_repeat, std) = moments(changes.iter().copied());
    let p = analysis::paired_test(changes, count as f64)
        .ok()?
        .allowing_for_autocorrelation
        .p?;
    let per_repeat = per_repeat?;
    let relative_std_without = std? / 2f64.sqrt();
    (p < 0.02 && per_repeat.abs() > relative_std_without).then_some(Drift {
        per_repeat,
        relative_std_without,
    })
}

/// One note for all the quantities that drift.
pub(super) fn drift_note(repeats: &[Repeats]) -> Option<String> {
    let drifting = repeats
        .iter()
        .flat_map(|group| &group.quantities)
        .filter_map(|quantity| Some((quantity.name.as_str(), quantity.drift?)));
    let figures = |(name, drift): (&str, Drift)| {
        format!(
            "{name} by {:+.2} % (it scatters by {:.2} % without that)",
            100.0 * drift.per_repeat,
            100.0 * drift.relative_std_without
        )
    };
    let list = Vec::from_iter(BTreeMap::from_iter(drifting).into_iter().map(figures)).join(", ");
    (!list.is_empty()).then(|| {
        format!("the repeats drift, so their scatter is not repeatability. Each repeat changes {list}. Check that the liquid's temperature is steady")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_is_neither_scatter_nor_drift() {
        let of_frequencies = |step: f64| {
            let point = |k: u8| Point {
                slug_frequency_hz: Some(0.5 + f64::from(k) * step),
                ..Point::default()
            };
            repeatability(&super::super::series::of(
                &[0, 10, 21, 30, 41, 50].map(point),
            ))
            .remove(0)
            .quantities
            .remove(0)
        };
        let equal = of_frequencies(f64::EPSILON);
        let rising = of_frequencies(1e-3);
        assert!(equal.std == 0.0 && equal.relative_std == 0.0 && equal.drift.is_none());
        assert!(rising.std > 0.01 && rising.drift.is_some());
    }
}
