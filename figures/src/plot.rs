//! Lines on a pair of axes, and the SVG that draws them.

use std::ops::Range;

use crate::Envelope;
use crate::axis::Axis;

const WIDTH: f64 = 1000.0;
/// Where the plotted area lies across the image; the legend is to its right.
const LEFT: f64 = 90.0;
const RIGHT: f64 = 830.0;
const HEIGHT: f64 = 190.0;
/// From one plot's top to the next one's.
const PITCH: f64 = 250.0;
const TITLE: f64 = 44.0;
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

#[derive(Debug, Clone, Default)]
pub struct Plot {
    x_label: String,
    y_label: String,
    log_x: bool,
    x_span: Option<Range<f64>>,
    lines: Vec<(String, Vec<(f64, f64)>)>,
    bands: Vec<(String, Range<f64>)>,
}

impl Plot {
    /// More lines than this would share a colour.
    pub const MOST_LINES: usize = COLOURS.len();

    /// Values against seconds.
    pub fn time_series(y_label: &str, span: Range<f64>) -> Self {
        Self { x_label: "time [s]".to_owned(), y_label: y_label.to_owned(), x_span: Some(span), ..Self::default() }
    }

    /// Levels against a logarithmic frequency.
    pub fn spectrum(y_label: &str) -> Self {
        Self { x_label: "frequency [Hz]".to_owned(), y_label: y_label.to_owned(), log_x: true, ..Self::default() }
    }

    /// Points come in order of x. One whose y is NaN breaks the line.
    pub fn line(&mut self, name: &str, points: Vec<(f64, f64)>) {
        let log_x = self.log_x;
        self.lines.push((name.to_owned(), points.into_iter().filter(|(x, _)| !log_x || *x > 0.0).collect()));
    }

    /// Shades and names a stretch of x.
    pub fn band(&mut self, name: &str, span: Range<f64>) {
        self.bands.push((name.to_owned(), span));
    }

    fn draw(&self, top: f64) -> String {
        let points = || self.lines.iter().flat_map(|(_, points)| points);
        let ends = self.x_span.iter().flat_map(|span| [span.start, span.end]);
        let across = Axis::over(points().map(|(x, _)| *x).chain(ends), self.log_x, 0.0);
        let up = Axis::over(points().map(|(_, y)| *y), false, 0.06);
        let (bottom, width) = (top + HEIGHT, RIGHT - LEFT);
        let x_of = |x: f64| LEFT + width * across.share(x).clamp(0.0, 1.0);
        let y_of = |y: f64| bottom - HEIGHT * up.share(y);

        let mut parts = Vec::new();
        for (name, span) in &self.bands {
            let (from, to) = (x_of(span.start), x_of(span.end));
            parts.push(format!(
                r##"<rect x="{from:.1}" y="{top}" width="{:.1}" height="{HEIGHT}" fill="#f0f0f0"/>"##,
                (to - from).max(0.0)
            ));
            parts.push(text((from + to) / 2.0, top - 4.0, "middle", name));
        }
        for (tick, label) in across.ticks() {
            parts.push(format!(r##"<path d="M{:.1} {top}V{bottom}" stroke="#ddd"/>"##, x_of(tick)));
            parts.push(text(x_of(tick), bottom + 15.0, "middle", &label));
        }
        for (tick, label) in up.ticks() {
            parts.push(format!(r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#ddd"/>"##, y_of(tick)));
            parts.push(text(LEFT - 6.0, y_of(tick) + 4.0, "end", &label));
        }
        parts.push(format!(
            r##"<rect x="{LEFT}" y="{top}" width="{width}" height="{HEIGHT}" fill="none" stroke="#555"/>"##
        ));
        parts.push(text((LEFT + RIGHT) / 2.0, bottom + 32.0, "middle", &self.x_label));
        parts.push(format!(
            r#"<g transform="rotate(-90)">{}</g>"#,
            text(-top - HEIGHT / 2.0, 16.0, "middle", &self.y_label)
        ));
        for (index, (name, points)) in self.lines.iter().enumerate() {
            let (colour, row) = (COLOURS[index % COLOURS.len()], top + 12.0 + 17.0 * index as f64);
            let data = path(points.iter().map(|(x, y)| (x_of(*x), y_of(*y))));
            parts.push(format!(
                r#"<path d="{data}" fill="none" stroke="{colour}" stroke-linecap="round" stroke-linejoin="round"/>"#
            ));
            parts.push(format!(r#"<path d="M{} {}h16" stroke="{colour}" stroke-width="3"/>"#, RIGHT + 8.0, row - 4.0));
            parts.push(text(RIGHT + 30.0, row, "start", name));
        }
        parts.join("\n")
    }
}

fn path(pixels: impl Iterator<Item = (f64, f64)>) -> String {
    let mut envelope = Envelope::new(LEFT..RIGHT);
    pixels.for_each(|(x, y)| envelope.add(x, y));
    let points = envelope.into_points();
    let stretch = |stretch: &[(f64, f64)]| {
        let places: Vec<String> = stretch.iter().map(|(x, y)| format!("{x:.1} {y:.1}")).collect();
        // A step of no length shows a lone point as a dot.
        format!("M{}h0", places.join(" "))
    };
    points.split(|(_, y)| y.is_nan()).filter(|stretch| !stretch.is_empty()).map(stretch).collect()
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escaped(words))
}

/// XML has no way to write a control character.
fn escaped(words: &str) -> String {
    let plain = words.replace(|c: char| c.is_control() || ['\u{fffe}', '\u{ffff}'].contains(&c), " ");
    plain.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// The plots under one another, as an image that also works inline in HTML.
pub fn svg(title: &str, plots: &[Plot]) -> String {
    let height = TITLE + PITCH * plots.len() as f64;
    let drawn: Vec<String> =
        plots.iter().enumerate().map(|(index, plot)| plot.draw(TITLE + PITCH * index as f64)).collect();
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12" role="img">
<title>{}</title>
<rect width="{WIDTH}" height="{height}" fill="white"/>
<g font-size="15" font-weight="bold">{}</g>
{}
</svg>
"#,
        escaped(title),
        text(LEFT, 20.0, "start", title),
        drawn.join("\n")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_lifts_the_pen_and_a_name_stays_text() {
        let mut plot = Plot::time_series("P [Pa]", 0.0..4.0);
        plot.line("<script>&", vec![(0.0, 0.0), (1.0, 1.0), (2.0, f64::NAN), (4.0, 1.0)]);
        let image = svg("</title>", &[plot, Plot::spectrum("dB")]);
        assert!(image.contains("M90.0 223.8 275.0 54.2h0M830.0 54.2h0"), "{image}");
        assert!(image.contains("&lt;script&gt;&amp;") && !image.contains("<script") && !image.contains("NaN"));
    }
}
