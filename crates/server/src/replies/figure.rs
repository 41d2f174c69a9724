//! What the page shows, drawn as a figure for a paper.

use figures::{Plot, svg};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

/// Panels one above the other.
#[derive(Serialize, Deserialize, TS)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sketch {
    title: String,
    /// The label of the axis that all panels share.
    across: String,
    panels: Vec<Panel>,
}

#[derive(Serialize, Deserialize, TS)]
#[serde(deny_unknown_fields)]
struct Panel {
    label: String,
    lines: Vec<Line>,
}

#[derive(Serialize, Deserialize, TS)]
#[serde(deny_unknown_fields)]
struct Line {
    name: String,
    x: Vec<f64>,
    /// Null where the line breaks.
    y: Vec<Option<f64>>,
    /// With these it is drawn as points, each with its name.
    #[ts(optional)]
    titles: Option<Vec<String>>,
}

#[derive(Serialize, TS)]
pub(crate) struct Drawn {
    svg: String,
}

impl Sketch {
    pub(super) fn draw(self) -> Drawn {
        let is_alone = self.panels.len() == 1;
        let plot = |panel: Panel| {
            let plot = Plot::new(&self.across, &panel.label);
            let mut plot = if is_alone { plot.tall() } else { plot };
            for line in panel.lines {
                let points = line
                    .x
                    .into_iter()
                    .zip(line.y)
                    .map(|(x, y)| (x, y.unwrap_or(f64::NAN)));
                match line.titles {
                    Some(titles) => plot.titled_points(&line.name, points.zip(titles).collect()),
                    None => plot.line(&line.name, points.collect()),
                }
            }
            plot
        };
        let plots: Vec<Plot> = self.panels.into_iter().map(plot).collect();
        Drawn {
            svg: svg(&self.title, &plots),
        }
    }
}
