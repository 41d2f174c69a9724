//! Which points were taken on the same rig in the same conditions, so that they may be averaged or fitted together.

use physics::ZERO_CELSIUS;
use results::campaign::Point;

/// A loop warms by a few kelvin in a night, which the test for drift is for.
const KELVIN: f64 = 5.0;
/// The share within which two flows are one setting. The gas's velocity follows the pressure, so it holds for that too.
pub(crate) const SAME_FLOW: f64 = 0.03;

pub(super) struct Series<'a> {
    /// What sets it apart. `None` if the campaign has no other.
    pub(super) name: Option<String>,
    pub(super) points: Vec<&'a Point>,
}

fn is_near(first: Option<f64>, second: Option<f64>, within: impl Fn(f64) -> f64) -> bool {
    first.zip(second).map_or(first == second, |(a, b)| {
        (a - b).abs() <= within(a.abs().max(b.abs()))
    })
}

fn share(size: f64) -> f64 {
    SAME_FLOW * size
}

fn oil(point: &Point) -> Option<f64> {
    point
        .conditions
        .oil_mass_flow_kg_per_s
        .filter(|_| point.conditions.has_oil())
}

/// The pressure at a tap follows the flows, so it is compared only where those are the same.
fn have_other_pressures(first: &Point, second: &Point) -> bool {
    let has_same_flows = [Point::liquid, Point::gas]
        .iter()
        .all(|flow| is_near(Some(flow(first)), Some(flow(second)), share));
    has_same_flows
        && !is_near(
            first.conditions.pressure_pa,
            second.conditions.pressure_pa,
            share,
        )
}

type Aspect = (fn(&Point, &Point) -> bool, fn(&Point) -> String);

/// Each way in which two points can differ, and what a point has in that respect.
const ASPECTS: [Aspect; 6] = [
    (
        |a, b| a.rig != b.rig,
        |point| format!("the rig of {}", point.source),
    ),
    (
        |a, b| {
            !is_near(
                a.conditions.inclination_deg,
                b.conditions.inclination_deg,
                |_| results::flow::State::SAME_SLOPE,
            )
        },
        |point| {
            point
                .conditions
                .inclination_deg
                .map_or("an unknown slope".to_owned(), |slope| {
                    format!("{:.1}°", slope + 0.0)
                })
        },
    ),
    (
        |a, b| a.has_leak() != b.has_leak(),
        |point| {
            if point.has_leak() {
                "a leak open"
            } else {
                "no leak open"
            }
            .to_owned()
        },
    ),
    (
        |a, b| !is_near(oil(a), oil(b), share),
        |point| oil(point).map_or("no oil".to_owned(), |oil| format!("{oil:.3} kg/s of oil")),
    ),
    (
        |a, b| {
            !is_near(
                a.conditions.temperature_k,
                b.conditions.temperature_k,
                |_| KELVIN,
            )
        },
        |point| {
            format!(
                "{:.0} °C",
                point.conditions.temperature_k.unwrap_or(f64::NAN) - ZERO_CELSIUS
            )
        },
    ),
    (have_other_pressures, |point| {
        format!(
            "{:.0} kPa absolute in {}",
            point.conditions.pressure_pa.unwrap_or(f64::NAN) / 1e3,
            point.source
        )
    }),
];

/// In the order of their first points, each with its points in their own order.
pub(super) fn of(points: &[Point]) -> Vec<Series<'_>> {
    let mut groups: Vec<Vec<&Point>> = Vec::new();
    let mut has_parted = [false; ASPECTS.len()];
    for point in points {
        let differs = |group: &[&Point]| {
            ASPECTS.map(|(differ, _)| group.iter().any(|other| differ(point, other)))
        };
        match groups
            .iter()
            .position(|group| !differs(group).contains(&true))
        {
            Some(alike) => groups[alike].push(point),
            None => {
                for aspects in groups.iter().map(|group| differs(group)) {
                    has_parted =
                        std::array::from_fn(|aspect| has_parted[aspect] || aspects[aspect]);
                }
                groups.push(vec![point]);
            }
        }
    }
    let name = |first: &Point| {
        let words = ASPECTS
            .iter()
            .zip(has_parted)
            .filter(|(_, has_parted)| *has_parted);
        Some(Vec::from_iter(words.map(|((_, describe), _)| describe(first))).join(", "))
            .filter(|name| !name.is_empty())
    };
    groups
        .into_iter()
        .map(|points| Series {
            name: name(points[0]),
            points,
        })
        .collect()
}

/// The points that the correlations are fitted to, and a note if others are left out.
pub(super) fn for_fits<'a>(series: &[Series<'a>]) -> (Vec<&'a Point>, Option<String>) {
    let is_plain =
        |series: &&Series| !series.points[0].has_leak() && oil(series.points[0]).is_none();
    let Some(largest) = series
        .iter()
        .filter(is_plain)
        .rev()
        .max_by_key(|series| series.points.len())
    else {
        let note = "the correlations need one liquid and no open leak, and no run has that";
        return (Vec::new(), (!series.is_empty()).then(|| note.to_owned()));
    };
    let note = largest.name.as_ref().map(|name| {
        format!(
            "the runs fall into {} series, which are never averaged; the correlations and the bends take only the one with {name}",
            series.len()
        )
    });
    (largest.points.clone(), note)
}
