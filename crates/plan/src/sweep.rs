//! `[sweep]` and `[[point]]`: the values that the steps run over.

use labfile::{Item, Problem, Table};
use physics::{Quantity, Unit};
use serde_json::Value;

use crate::keys;
use crate::size::Size;

/// Whether values are a factor apart.
pub(crate) const SPACINGS: [(&str, bool); 2] = [("linear", false), ("log", true)];
const MOST_POINTS: usize = 10_000;
const MOST_NAMES: usize = 200;

/// A name's value at one point.
#[derive(Clone)]
pub struct Parameter<'a> {
    pub name: &'a str,
    pub text: String,
    /// Where the value comes from, for a mistake to point at.
    pub origin: Item<'a>,
}

impl Parameter<'_> {
    /// What it takes at each point: here, among the point's parameters and in its label.
    fn bytes(&self) -> usize {
        250 + 3 * (self.name.len() + self.text.len())
    }

    pub fn in_si(&self) -> Value {
        // The last digits are the unit conversion's, not the user's.
        let rounded = |si: f64| format!("{si:.13e}").parse().unwrap_or(si);
        self.text
            .parse::<Quantity>()
            .map_or(self.text.clone().into(), |quantity| {
                rounded(quantity.si()).into()
            })
    }
}

/// Every listed point with every combination of the sweep, the last name changing fastest.
/// A plan with neither has one point. It gives `None` for a mistake, and when `size` grows too large.
pub(crate) fn read<'a>(
    root: &mut Table<'a>,
    points: Vec<Item<'a>>,
    size: &mut Size,
) -> Option<Vec<Vec<Parameter<'a>>>> {
    let names = root.named(keys::plan::SWEEP.name);
    if let Some(extra) = names.get(MOST_NAMES) {
        return extra.refuse_key(
            format!("the sweep has more than {MOST_NAMES} names"),
            "write fixed values in the steps",
        );
    }
    let mut axes = Vec::new();
    let mut count = 1;
    for item in names {
        let values = axis(item);
        count *= values.as_ref().map_or(1, Vec::len);
        axes.push(values.map(|values| (item, values)));
        // Such a sweep is refused, so its other ranges need not be written out.
        if count > MOST_POINTS {
            break;
        }
    }
    let mut points = listed(points)?;
    if points.len() > MOST_POINTS {
        return root.refuse(
            format!("the plan has more than {MOST_POINTS} points"),
            "split it over several plans",
        );
    }
    size.add_bytes(points.iter().flatten().map(Parameter::bytes).sum());
    for (item, values) in axes.into_iter().collect::<Option<Vec<_>>>()? {
        if points[0]
            .iter()
            .any(|parameter| parameter.name == item.key())
        {
            return item.refuse_key(
                "the points give this value already",
                "give it in the sweep or in the points",
            );
        }
        if points.len() * values.len() > MOST_POINTS {
            return item.refuse(
                format!("the sweep has more than {MOST_POINTS} points"),
                "split it over several plans",
            );
        }
        points = combined(&points, &values, size)?;
    }
    Some(points)
}

/// Each point with each of the values, or `None` if that is too large.
pub(crate) fn combined<'a>(
    points: &[Vec<Parameter<'a>>],
    values: &[Parameter<'a>],
    size: &mut Size,
) -> Option<Vec<Vec<Parameter<'a>>>> {
    let of_points: usize = points.iter().flatten().map(Parameter::bytes).sum();
    let of_values: usize = values.iter().map(Parameter::bytes).sum();
    size.add_bytes(of_points.saturating_mul(values.len() - 1))?;
    size.add_bytes(of_values.saturating_mul(points.len()))?;
    let with_values = |point: &Vec<Parameter<'a>>| {
        Vec::from_iter(
            values
                .iter()
                .map(|value| [&point[..], std::slice::from_ref(value)].concat()),
        )
    };
    Some(points.iter().flat_map(with_values).collect())
}

fn listed<'a>(items: Vec<Item<'a>>) -> Option<Vec<Vec<Parameter<'a>>>> {
    let mut points: Vec<Vec<Parameter<'a>>> = Vec::new();
    for item in items {
        let point: Vec<_> = item
            .table()?
            .rest()
            .into_iter()
            .map(single)
            .collect::<Option<_>>()?;
        let names = |point: &[Parameter<'a>]| {
            point
                .iter()
                .map(|parameter| parameter.name)
                .collect::<std::collections::BTreeSet<_>>()
        };
        if let Some(first) = points
            .first()
            .map(|first| names(first))
            .filter(|first| *first != names(&point))
        {
            return item.refuse(
                "this point does not have the same parameters as the first point",
                format!("give {}", Vec::from_iter(first).join(", ")),
            );
        }
        points.push(point);
    }
    Some(if points.is_empty() {
        vec![Vec::new()]
    } else {
        points
    })
}

pub(crate) fn single(item: Item<'_>) -> Option<Parameter<'_>> {
    let text = item
        .spelling()
        .or_else(|| item.refuse("a single value is needed here", "such as \"3.7 kg/s\""))?;
    Some(Parameter {
        name: item.key(),
        text,
        origin: item,
    })
}

fn axis(item: Item<'_>) -> Option<Vec<Parameter<'_>>> {
    if item.is_table() {
        return range(item);
    }
    let values = if item.is_list() {
        item.list()?
    } else {
        vec![item]
    };
    if values.is_empty() {
        return item.refuse(
            "this list is empty, so nothing would run",
            "give at least one value",
        );
    }
    values.into_iter().map(single).collect()
}

/// `{ from, to, step }` or `{ from, to, count }`, with both ends included.
fn range(item: Item<'_>) -> Option<Vec<Parameter<'_>>> {
    let mut table = item.table()?;
    let from = table.read(keys::range::FROM);
    let to = table.read(keys::range::TO);
    let step = table.read(keys::range::STEP);
    let count = table.read(keys::range::COUNT);
    let spacing = table.read(keys::range::SPACING);
    let range = Range::read(from?, to?, spacing)?;
    let span = range.last - range.first;
    let unit = &range.unit;
    let intervals = match (step, count) {
        (None, Some(count)) => count.integer(2..=MOST_POINTS)? - 1,
        (Some(step), None) if range.is_log => {
            return step.refuse_key(
                "a logarithmic range has no constant step",
                "give a count instead",
            );
        }
        (Some(step), None) => {
            let size = step.measure(unit.dimension())?;
            let steps = (span * unit.scale() / (size.value * size.unit.scale())).abs();
            if !(0.0..MOST_POINTS as f64).contains(&steps) {
                return step.refuse(
                    format!("this step makes more than {MOST_POINTS} points"),
                    "use a larger step",
                );
            }
            if (steps - steps.round()).abs() > 1e-6 {
                return step.refuse(
                    "whole steps do not reach the end of the range",
                    "change step or to, or give a count instead",
                );
            }
            steps.round() as usize
        }
        _ => {
            return table.refuse(
                "a range needs either a step or a count",
                "as in { from = \"0 %\", to = \"40 %\", step = \"10 %\" }",
            );
        }
    };
    // Nobody sets a flow to twelve figures.
    let figures = if range.is_log { 4 } else { 12 };
    let text = |index: usize| range.text(index as f64 / intervals.max(1) as f64, figures);
    Some(
        (0..=intervals)
            .map(|index| Parameter {
                name: item.key(),
                text: text(index),
                origin: item,
            })
            .collect(),
    )
}

/// Two ends, in the unit of the first.
#[derive(Debug, Clone)]
pub struct Range {
    pub first: f64,
    pub last: f64,
    pub unit: Unit,
    pub(crate) is_log: bool,
}

impl Range {
    pub fn read(from: Item<'_>, to: Item<'_>, spacing: Option<Item<'_>>) -> Option<Self> {
        let Quantity { value: first, unit } = from.any_quantity()?;
        let last = unit.express(
            unit.datum()
                .map_or(to, |datum| to.on(datum))
                .quantity(unit.dimension())?,
        );
        let is_log = spacing.map_or(Some(false), |item| item.choice(&SPACINGS))?;
        match spacing.filter(|_| is_log && (first <= 0.0 || last <= 0.0)) {
            Some(item) => item.refuse(
                "a logarithmic range needs both ends above zero",
                "start it at a small value",
            ),
            None => Some(Self {
                first,
                last,
                unit,
                is_log,
            }),
        }
    }

    /// The value at a share of the way, in its unit.
    pub fn at(&self, share: f64) -> f64 {
        if self.is_log {
            self.first * (self.last / self.first).powf(share)
        } else {
            self.first + (self.last - self.first) * share
        }
    }

    pub fn text(&self, share: f64, figures: usize) -> String {
        let rounded = |exact: f64, figures: usize| {
            format!("{exact:.*e}", figures - 1).parse().unwrap_or(exact)
        };
        let exact = self.at(share);
        let is_end = share == 0.0 || share == 1.0;
        let number = match exact.abs() < 1e-12 * (self.last - self.first).abs() {
            true => 0.0,
            false if is_end => rounded(exact, 12),
            false => rounded(
                rounded(exact, figures).clamp(self.first.min(self.last), self.first.max(self.last)),
                12,
            ),
        };
        if self.unit.to_string() == "1" {
            number.to_string()
        } else {
            format!("{number} {}", self.unit)
        }
    }
}

/// A warning for each name that no step mentions.
pub(crate) fn unused<'a>(
    point: &'a [Parameter<'_>],
    text: &'a str,
) -> impl Iterator<Item = Problem> + 'a {
    let is_used = |name: &str| {
        let goes_on = |rest: &str| rest.starts_with(|c: char| c.is_alphanumeric() || c == '_');
        text.split(&format!("${name}"))
            .skip(1)
            .any(|rest| !goes_on(rest))
    };
    point
        .iter()
        .filter(move |parameter| !is_used(parameter.name))
        .map(|Parameter { name, origin, .. }| {
            origin
                .place()
                .problem(format!(
                    "no step uses {name}, so its runs will all be the same"
                ))
                .help(format!("write \"${name}\" in a step"))
        })
}
