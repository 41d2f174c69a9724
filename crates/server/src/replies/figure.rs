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
    /// Whether each line has as many values and titles as places.
    pub(crate) fn is_whole(&self) -> bool {
        let mut lines = self.panels.iter().flat_map(|panel| &panel.lines);
        lines.all(|line| {
            line.y.len() == line.x.len()
                && line
                    .titles
                    .as_ref()
                    .is_none_or(|titles| titles.len() == line.x.len())
        })
    }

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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_line_needs_a_value_for_each_place_and_its_name_stays_text() {
        let sketch = |y| {
            let panels =
                json!([{ "label": "P", "lines": [{ "name": "<b>", "x": [1, 2], "y": y }] }]);
            serde_json::from_value::<Sketch>(
                json!({ "title": "", "across": "t", "panels": panels }),
            )
            .unwrap()
        };
        assert!(!sketch(json!([1])).is_whole());
        let whole = sketch(json!([1, null]));
        assert!(whole.is_whole() && whole.draw().svg.contains("&lt;b&gt;"));
    }
}
