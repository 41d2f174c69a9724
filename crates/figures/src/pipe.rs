//! A pipe, unrolled, with what is mounted on it. Distances are metres from the inlet.

use std::fmt::Write;
use std::ops::Range;

use crate::escaped;

const WIDTH: f64 = 900.0;
const MARGIN: f64 = 60.0;
const LINE: f64 = 16.0;
/// About how wide a letter is.
const LETTER: f64 = 7.0;
const RISE: f64 = 110.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mark {
    /// Named above the pipe.
    Sensor,
    /// Named below it.
    Output,
}

#[derive(Debug, Clone)]
pub struct PipeDrawing {
    pub title: String,
    pub length: f64,
    /// Places in rising order, each with its height. With none, the pipe is level.
    pub heights: Vec<(f64, f64)>,
    /// Bends and other bores, each with its name.
    pub sections: Vec<(Range<f64>, String)>,
    pub marks: Vec<(f64, String, Mark)>,
}

fn metres(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

impl PipeDrawing {
    fn x(&self, at: f64) -> f64 {
        MARGIN + (WIDTH - 2.0 * MARGIN) * (at / self.length).clamp(0.0, 1.0)
    }

    fn height(&self, at: f64) -> f64 {
        let after = self.heights.partition_point(|(place, _)| *place < at);
        match (
            after.checked_sub(1).map(|before| self.heights[before]),
            self.heights.get(after),
        ) {
            (Some((from, low)), Some((to, high))) => low + (high - low) * (at - from) / (to - from),
            (before, next) => before.or(next.copied()).map_or(0.0, |(_, height)| height),
        }
    }

    /// The labels of one side, each with its place, its left edge and the row in which it touches no other.
    fn labels(&self, side: Mark) -> Vec<(f64, String, f64, usize)> {
        let mut marks: Vec<_> = self
            .marks
            .iter()
            .filter(|mark| mark.2 == side)
            .map(|mark| (mark.0, mark.1.clone()))
            .collect();
        marks.sort_by(|a, b| a.0.total_cmp(&b.0));
        marks.dedup();
        let names = |here: &[(f64, String)]| {
            Vec::from_iter(here.iter().map(|mark| mark.1.as_str())).join(", ")
        };
        let mut texts: Vec<(f64, String)> = marks
            .chunk_by(|a, b| a.0 == b.0)
            .map(|here| {
                (
                    here[0].0,
                    format!("{} ({} m)", names(here), metres(here[0].0)),
                )
            })
            .collect();
        for (span, name) in self.sections.iter().filter(|_| side == Mark::Output) {
            texts.push((
                (span.start + span.end) / 2.0,
                format!("{name} ({} to {} m)", metres(span.start), metres(span.end)),
            ));
        }
        texts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut ends: Vec<f64> = Vec::new();
        let place = |(at, text): (f64, String)| {
            let width = LETTER * text.chars().count() as f64;
            let left = (self.x(at) - width / 2.0).min(WIDTH - width).max(4.0);
            let row = ends
                .iter()
                .position(|end| *end < left)
                .unwrap_or(ends.len());
            ends.resize(ends.len().max(row + 1), 0.0);
            ends[row] = left + width + LETTER;
            (at, text, left, row)
        };
        texts.into_iter().map(place).collect()
    }

    pub fn svg(&self) -> String {
        let [above, below] = [Mark::Sensor, Mark::Output].map(|side| self.labels(side));
        let [rows_above, rows_below] = [&above, &below]
            .map(|labels| labels.iter().map(|label| label.3 + 1).max().unwrap_or(0) as f64);
        let (low, high) = self.heights.iter().fold(
            (self.height(0.0), self.height(0.0)),
            |(low, high), (_, own)| (low.min(*own), high.max(*own)),
        );
        let top = 60.0 + LINE * rows_above;
        let rise = if high > low { RISE } else { 0.0 };
        let y = |at: f64| {
            top + if high > low {
                rise * (high - self.height(at)) / (high - low)
            } else {
                0.0
            }
        };
        let path = |span: Range<f64>| {
            let corners = self
                .heights
                .iter()
                .map(|(at, _)| *at)
                .filter(|at| span.contains(at));
            let places = [span.start].into_iter().chain(corners).chain([span.end]);
            Vec::from_iter(places.map(|at| format!("{:.1},{:.1}", self.x(at), y(at)))).join(" ")
        };
        let bottom = top + rise + 60.0 + LINE * rows_below;
        let title = escaped(&self.title);
        let mut svg = format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom}" width="{WIDTH}" font-family="sans-serif" font-size="12">
<title>{title}</title><rect width="100%" height="100%" fill="white"/><text x="4" y="18" font-size="15">{title}</text>
<polyline points="{}" fill="none" stroke="#7fb2d9" stroke-width="10" stroke-linejoin="round"/>
"##,
            path(0.0..self.length)
        );
        let mut add = |part: String| writeln!(svg, "{part}").unwrap_or_default();
        for (span, _) in &self.sections {
            add(format!(
                r##"<polyline points="{}" fill="none" stroke="#0b5394" stroke-width="10" stroke-dasharray="3 3"/>"##,
                path(span.clone())
            ));
        }
        let rows = above
            .iter()
            .map(|label| (label, top - 20.0 - LINE * label.3 as f64, 3.0));
        let rows: Vec<_> = rows
            .chain(
                below
                    .iter()
                    .map(|label| (label, top + rise + 34.0 + LINE * label.3 as f64, -12.0)),
            )
            .collect();
        for ((at, ..), row, edge) in &rows {
            let x = self.x(*at);
            let y = y(*at);
            add(format!(
                r##"<path d="M{x:.1} {y:.1}V{:.1}" stroke="#999"/><circle cx="{x:.1}" cy="{y:.1}" r="3"/>"##,
                row + edge
            ));
        }
        for ((_, text, left, _), row, _) in rows {
            add(format!(
                r#"<text x="{left:.1}" y="{row:.1}" stroke="white" stroke-width="3" paint-order="stroke">{}</text>"#,
                escaped(text)
            ));
        }
        add(format!(
            r#"<text x="{}" y="{:.1}" text-anchor="end">inlet →</text>"#,
            MARGIN - 8.0,
            y(0.0) + 4.0
        ));
        add(format!(
            r#"<text x="{}" y="{:.1}">outlet</text>"#,
            WIDTH - MARGIN + 8.0,
            y(self.length) + 4.0
        ));
        let heights = if high > low {
            format!(
                "Its heights span {} m, and are not to the same scale.",
                metres(high - low)
            )
        } else {
            "It is level.".to_owned()
        };
        add(format!(
            r#"<text x="4" y="{}">The pipe is {} m long, and is drawn unrolled. {heights}</text></svg>"#,
            bottom - 8.0,
            metres(self.length)
        ));
        svg
    }
}
