//! The flow-pattern map of the runs' pipe and fluids, with the patterns that the operator observed.

use std::collections::BTreeMap;

use evaluation::table::{Row, Table};
use figures::Plot;
use physics::{Mixture, Pattern};
use plan::paper::FigureRequest;
use results::flow::State;

use super::Heading;
use super::plot::{Sketch, axis_label};

pub(super) const COLUMNS: [&str; 3] = ["flow.gas_velocity", "flow.liquid_velocity", "flow.pattern"];
/// The map is worked out on so many cells each way.
const CELLS: usize = 72;

/// A place on the map, from 0 to 1 each way.
type Place = [f64; 2];

struct Map {
    state: State,
    /// The logarithms of the least and the greatest velocity, of the gas and of the liquid.
    decades: [[f64; 2]; 2],
}

fn region(pattern: Pattern) -> &'static str {
    match pattern {
        Pattern::StratifiedSmooth | Pattern::StratifiedWavy => "Stratified",
        Pattern::Intermittent => "Intermittent",
        Pattern::Churn => "Churn",
        Pattern::Annular => "Annular",
        Pattern::Bubble | Pattern::DispersedBubble => "Bubble",
        Pattern::SinglePhase => "",
    }
}

fn corner(column: usize, row: usize) -> Place {
    [column, row].map(|index| index as f64 / CELLS as f64)
}

impl Map {
    fn velocities(&self, place: Place) -> [f64; 2] {
        [0, 1].map(|axis| {
            let [low, high] = self.decades[axis];
            10f64.powf(low + place[axis] * (high - low))
        })
    }

    fn place(&self, velocities: [f64; 2]) -> Place {
        [0, 1].map(|axis| {
            let [low, high] = self.decades[axis];
            (velocities[axis].log10() - low) / (high - low)
        })
    }

    fn region_at(&self, place: Place) -> &'static str {
        let [gas_velocity, liquid_velocity] = self.velocities(place);
        region(self.state.with_mixture(|own| {
            Mixture {
                gas_velocity,
                liquid_velocity,
                ..*own
            }
            .pattern()
        }))
    }

    /// Where the region changes between two places that have different ones.
    fn crossing(&self, ends: [Place; 2]) -> Place {
        let first = self.region_at(ends[0]);
        let halve = |[near, far]: [Place; 2], _| {
            let middle = [0, 1].map(|axis| 0.5 * (near[axis] + far[axis]));
            if self.region_at(middle) == first {
                [middle, far]
            } else {
                [near, middle]
            }
        };
        (0..7).fold(ends, halve)[0]
    }

    /// Short lines along the borders: in each cell, from each side that a border crosses to the middle of those crossings.
    fn borders(&self, grid: &[Vec<&str>]) -> Vec<[Place; 2]> {
        let mut lines = Vec::new();
        for (column, row) in (0..CELLS).flat_map(|column| (0..CELLS).map(move |row| (column, row)))
        {
            let sides = [
                [(0, 0), (1, 0)],
                [(1, 0), (1, 1)],
                [(0, 1), (1, 1)],
                [(0, 0), (0, 1)],
            ];
            let crossings: Vec<Place> = sides
                .into_iter()
                .map(|side| side.map(|(across, up)| (column + across, row + up)))
                .filter(|[a, b]| grid[a.0][a.1] != grid[b.0][b.1])
                .map(|side| self.crossing(side.map(|(column, row)| corner(column, row))))
                .collect();
            let middle = [0, 1].map(|axis| {
                crossings.iter().map(|place| place[axis]).sum::<f64>() / crossings.len() as f64
            });
            lines.extend(crossings.into_iter().map(|crossing| [crossing, middle]));
        }
        lines
    }
}

/// Each region's name, where it is furthest from the borders, the frame and the points. It has so many letters at most, and a region with no room gets none.
fn names<'a>(
    grid: &[Vec<&'a str>],
    obstacles: &[Place],
    letters: usize,
) -> BTreeMap<&'a str, (String, Place)> {
    let mut best = BTreeMap::<&str, (f64, Place)>::new();
    for (column, row) in (0..CELLS).flat_map(|column| (0..CELLS).map(move |row| (column, row))) {
        let (name, place) = (grid[column][row], corner(column, row));
        // Half of the name's size, as shares of the map.
        let half = [0.0095 * name.len().min(letters) as f64 + 0.01, 0.035];
        let clear_of = |other: &Place| {
            ((other[0] - place[0]).abs() / half[0]).max((other[1] - place[1]).abs() / half[1])
        };
        let frame = [
            [0.0, place[1]],
            [1.0, place[1]],
            [place[0], 0.0],
            [place[0], 1.0],
        ];
        let room = obstacles
            .iter()
            .chain(&frame)
            .map(clear_of)
            .fold(f64::MAX, f64::min);
        if room > best.get(name).map_or(1.0, |(known, _)| *known) {
            best.insert(name, (room, place));
        }
    }
    best.into_iter()
        .map(|(name, (_, place))| match name.get(..letters) {
            Some(start) if start != name => (name, (format!("{start}."), place)),
            _ => (name, (name.to_owned(), place)),
        })
        .collect()
}

/// The usual decades, and any more that the points need.
fn decades(usual: [f64; 2], velocities: impl Iterator<Item = f64>) -> [f64; 2] {
    let widen = |[low, high]: [f64; 2], speed: f64| {
        [
            low.min((speed.log10() - 0.05).floor()),
            high.max((speed.log10() + 0.05).ceil()),
        ]
    };
    velocities.fold(usual, widen)
}

pub(super) fn sketch(
    table: &Table,
    headings: &[Heading],
    request: &FigureRequest,
) -> Result<Sketch, String> {
    let with_state = table
        .rows
        .iter()
        .filter_map(|row| Some((row, row.state(None)?)));
    let rows: Vec<(&Row, State)> = with_state
        .filter(|(_, state)| state.gas_m_per_s > 0.0 && state.liquid_m_per_s > 0.0)
        .collect();
    let state = State::mean(rows.iter().map(|(_, state)| *state))
        .ok_or("a map needs runs in which both the liquid's and the gas's flow are measured, on a rig with [pipe] and [liquid]")?;
    if rows.iter().any(|(_, own)| !own.is_on_the_line_of(&state)) {
        return Err("a map is for one slope, pipe and liquid, and these runs have several; choose some with a condition such as \"abs(flow.slope) < 1 deg\"".to_owned());
    }
    let map = Map {
        state,
        decades: [
            decades([-1.0, 2.0], rows.iter().map(|(_, own)| own.gas_m_per_s)),
            decades([-2.0, 1.0], rows.iter().map(|(_, own)| own.liquid_m_per_s)),
        ],
    };
    let shown = |[gas, liquid]: [f64; 2]| {
        (
            headings[0].unit.express(gas),
            headings[1].unit.express(liquid),
        )
    };
    let at = |place: Place| shown(map.velocities(place));
    let labels = [
        axis_label(request.x_label.as_ref(), &headings[0]),
        axis_label(request.y_label.as_ref(), &headings[1]),
    ];
    let mut plot = Plot::new(&labels[0], &labels[1])
        .logarithmic()
        .within([at([0.0; 2]), at([1.0; 2])]);
    let grid: Vec<Vec<&str>> = (0..=CELLS)
        .map(|column| {
            (0..=CELLS)
                .map(|row| map.region_at(corner(column, row)))
                .collect()
        })
        .collect();
    let borders = map.borders(&grid);
    let mut seen = BTreeMap::<(bool, String), Vec<_>>::new();
    let mut obstacles: Vec<Place> = borders.iter().map(|[place, _]| *place).collect();
    for (row, own) in &rows {
        let velocities = [own.gas_m_per_s, own.liquid_m_per_s];
        let words = &row.cells[2].words;
        let name = if words.is_empty() {
            "pattern not observed".to_owned()
        } else {
            words.join(" / ")
        };
        let (x, y) = shown(velocities);
        seen.entry((words.is_empty(), name))
            .or_default()
            .push([(x, 0.0), (y, 0.0)]);
        obstacles.push(map.place(velocities));
    }
    for ((_, name), places) in seen {
        plot.measurements(&name, places);
    }
    plot.outline(
        "Unified model",
        borders.into_iter().map(|line| line.map(at)).collect(),
    );
    // The longest name that fits comes last, and takes the place of the others.
    let fitting = BTreeMap::from_iter(
        [1, 5, usize::MAX]
            .into_iter()
            .flat_map(|letters| names(&grid, &obstacles, letters)),
    );
    for (name, place) in fitting.into_values() {
        plot.words(&name, at(place));
    }
    Ok(Sketch {
        plot,
        title: "Flow-pattern map".to_owned(),
        caption: format!(
            "Flow-pattern map for a bore of {:.1} mm at {:.1}°. The symbols are the observed patterns, and the lines are the borders of a unified model after Barnea.",
            1e3 * state.diameter_m,
            state.inclination_deg + 0.0
        ),
        notes: Vec::new(),
    })
}
