//! Plots as SVG.

use std::ops::Range;

use crate::axis::Axis;
use crate::plot::{Mark, Point};
use crate::{Envelope, Plot};

const WIDTH: f64 = 1000.0;
/// Where the plotted area lies across the image; the legend is to its right.
const LEFT: f64 = 90.0;
const RIGHT: f64 = 830.0;
/// Above the first plot, and below each.
const TITLE: f64 = 44.0;
const BELOW: f64 = 60.0;
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
pub(crate) const COLOURS: [&str; 7] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000",
];
/// A circle, a square, two triangles and a diamond, so that points stay apart in grey print.
const SHAPES: [&str; 5] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0",
    "m-3.5 -3.5h7v7h-7z",
    "m0 -5l4.5 8h-9z",
    "m0 5l4.5 -8h-9z",
    "m0 -5l5 5l-5 5l-5 -5z",
];
const DASHES: &str = r#" stroke-dasharray="5 4""#;

/// A plot's place in the image.
struct Frame {
    top: f64,
    bottom: f64,
    across: Axis,
    up: Axis,
}

fn height(plot: &Plot) -> f64 {
    if plot.tall { 420.0 } else { 190.0 }
}

impl Frame {
    fn new(plot: &Plot, top: f64) -> Self {
        let mut corners: Vec<(f64, f64)> = plot
            .marks
            .iter()
            .flat_map(|(_, mark)| mark.corners())
            .collect();
        corners.retain(|(x, _)| !plot.log_x || *x > 0.0);
        let ends = plot.x_span.iter().flat_map(|span| [span.start, span.end]);
        let margin = if plot
            .marks
            .iter()
            .any(|(_, mark)| matches!(mark, Mark::Points(..) | Mark::Titled(_)))
        {
            0.03
        } else {
            0.0
        };
        let across = Axis::over(
            corners.iter().map(|(x, _)| *x).chain(ends),
            plot.log_x,
            margin,
        );
        Self {
            top,
            bottom: top + height(plot),
            across,
            up: Axis::over(corners.iter().map(|(_, y)| *y), plot.log_y, 0.06),
        }
    }

    fn x(&self, x: f64) -> f64 {
        let share = self.across.share(x);
        if share.is_finite() {
            LEFT + (RIGHT - LEFT) * share.clamp(0.0, 1.0)
        } else {
            f64::NAN
        }
    }

    fn y(&self, y: f64) -> f64 {
        self.bottom - (self.bottom - self.top) * self.up.share(y)
    }

    fn stripe(&self, span: &Range<f64>, colour: &str) -> String {
        rectangle(
            self.x(span.start)..self.x(span.end),
            self.top..self.bottom,
            colour,
        )
    }

    fn axes(&self, plot: &Plot) -> String {
        let top = self.top;
        let bottom = self.bottom;
        let mut parts = Vec::new();
        for (tick, label) in self.across.ticks() {
            parts.push(
                stroke(&format!("M{:.1} {top}V{bottom}", self.x(tick)), "#ddd", "")
                    + &text(self.x(tick), bottom + 15.0, "middle", &label),
            );
        }
        for (tick, label) in self.up.ticks() {
            parts.push(
                stroke(&format!("M{LEFT} {:.1}H{RIGHT}", self.y(tick)), "#ddd", "")
                    + &text(LEFT - 6.0, self.y(tick) + 4.0, "end", &label),
            );
        }
        parts.push(stroke(
            &format!("M{LEFT} {top}H{RIGHT}V{bottom}H{LEFT}z"),
            "#555",
            "",
        ));
        parts.push(text(
            (LEFT + RIGHT) / 2.0,
            bottom + 32.0,
            "middle",
            &plot.x_label,
        ));
        parts.push(format!(
            r#"<g transform="rotate(-90)">{}</g>"#,
            text(-(top + bottom) / 2.0, 16.0, "middle", &plot.y_label)
        ));
        parts.join("\n")
    }

    fn line(
        &self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        style: &str,
    ) -> String {
        let mut envelope = Envelope::new(LEFT..RIGHT);
        for (x, y) in points {
            envelope.add(self.x(x), self.y(y));
        }
        let stretch = |stretch: &[(f64, f64)]| {
            let places: Vec<String> = stretch
                .iter()
                .map(|(x, y)| format!("{x:.1} {y:.1}"))
                .collect();
            // A step of no length shows a lone point as a dot.
            format!("M{}h0", places.join(" "))
        };
        let data: String = envelope
            .into_points()
            .split(|(_, y)| y.is_nan())
            .filter(|stretch| !stretch.is_empty())
            .map(stretch)
            .collect();
        stroke(
            &data,
            colour,
            &format!(r#" stroke-linecap="round" stroke-linejoin="round"{style}"#),
        )
    }

    fn points(&self, points: &[Point], colour: &str, shape: &str) -> String {
        let one = |(x, y, reach): &Point| {
            let x = self.x(*x);
            let low = self.y(y - reach);
            let high = self.y(y + reach);
            let bar = (low > high).then(|| {
                stroke(
                    &format!("M{:.1} {low:.1}h8m-4 0V{high:.1}m-4 0h8", x - 4.0),
                    colour,
                    "",
                )
            });
            (x + self.y(*y))
                .is_finite()
                .then(|| bar.unwrap_or_default() + &symbol(x, self.y(*y), colour, shape))
        };
        points.iter().filter_map(one).collect()
    }
}

fn draw(plot: &Plot, top: f64) -> String {
    let frame = Frame::new(plot, top);
    let mut behind = Vec::new();
    let mut front = Vec::new();
    let mut legend = Vec::<&str>::new();
    let mut coloured = 0;
    for (name, mark) in &plot.marks {
        coloured += usize::from(matches!(
            mark,
            Mark::Line(_) | Mark::Dashed(_) | Mark::Points(..) | Mark::Titled(_)
        ));
        let colour = COLOURS[coloured.saturating_sub(1) % COLOURS.len()];
        let shape = SHAPES[coloured.saturating_sub(1) % SHAPES.len()];
        let row = top + 8.0 + 17.0 * legend.len() as f64;
        let dash = |colour: &str, style: &str| {
            stroke(
                &format!("M{} {row}h16", RIGHT + 8.0),
                colour,
                &format!(r#" stroke-width="2.5"{style}"#),
            )
        };
        let patch =
            |colour: &str| rectangle(RIGHT + 8.0..RIGHT + 24.0, row - 5.0..row + 5.0, colour);
        let (drawn, key) = match mark {
            Mark::Line(points) | Mark::Fit(points) => (
                frame.line(points.iter().copied(), colour, ""),
                dash(colour, ""),
            ),
            Mark::Dashed(points) => (
                frame.line(points.iter().copied(), colour, DASHES),
                dash(colour, DASHES),
            ),
            Mark::Guide(points) => (
                frame.line(points.iter().copied(), "#555", DASHES),
                String::new(),
            ),
            Mark::Points(points, joined) => {
                let line = frame.line(
                    points.iter().filter(|_| *joined).map(|(x, y, _)| (*x, *y)),
                    colour,
                    "",
                );
                (
                    line + &frame.points(points, colour, shape),
                    symbol(RIGHT + 16.0, row, colour, shape),
                )
            }
            Mark::Titled(points) => {
                let one = |((x, y), title): &((f64, f64), String)| {
                    format!(
                        "<g><title>{}</title>{}</g>",
                        escaped(title),
                        frame.points(&[(*x, *y, 0.0)], colour, shape)
                    )
                };
                (
                    points.iter().map(one).collect(),
                    symbol(RIGHT + 16.0, row, colour, shape),
                )
            }
            Mark::Bars(bars) => {
                let bar = |(span, height): &(Range<f64>, f64)| {
                    rectangle(
                        frame.x(span.start) + 0.3..frame.x(span.end) - 0.3,
                        frame.y(*height)..frame.y(0.0),
                        "#c3ccd5",
                    )
                };
                (bars.iter().map(bar).collect(), patch("#c3ccd5"))
            }
            Mark::Rule(x) => (
                stroke(
                    &format!("M{:.1} {top}V{}", frame.x(*x), frame.bottom),
                    "#000",
                    DASHES,
                ),
                dash("#000", DASHES),
            ),
            Mark::Highlight(span) => {
                behind.push(frame.stripe(span, "#fbdca4"));
                (String::new(), patch("#fbdca4"))
            }
            Mark::Band(span) => {
                behind.push(band(&frame, span, name, top));
                continue;
            }
        };
        front.push(drawn);
        if !name.is_empty() && !legend.contains(&name.as_str()) {
            legend.push(name);
            front.push(key + &text(RIGHT + 30.0, row + 4.0, "start", name));
        }
    }
    behind
        .into_iter()
        .chain([frame.axes(plot)])
        .chain(front)
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

/// A grey stripe with its name above it.
fn band(frame: &Frame, span: &Range<f64>, name: &str, top: f64) -> String {
    let from = frame.x(span.start);
    let to = frame.x(span.end);
    // A name that is wider than its band would run into the next one's.
    let room = ((to - from) / 6.0) as usize + 1;
    let fitted = match name.chars().count() {
        count if count <= room => name.to_owned(),
        _ => name
            .chars()
            .take(room - 1)
            .chain((room > 1).then_some('…'))
            .collect(),
    };

    frame.stripe(span, "#f0f0f0") + &text((from + to) / 2.0, top - 4.0, "middle", &fitted)
}

fn stroke(data: &str, colour: &str, style: &str) -> String {
    format!(r#"<path d="{data}" fill="none" stroke="{colour}"{style}/>"#)
}

fn symbol(x: f64, y: f64, colour: &str, shape: &str) -> String {
    format!(r#"<path d="M{x:.1} {y:.1}{shape}" fill="{colour}"/>"#)
}

fn rectangle(x: Range<f64>, y: Range<f64>, colour: &str) -> String {
    let width = (x.end - x.start).max(0.0);
    let height = (y.end - y.start).max(0.0);
    format!(
        r#"<rect x="{:.1}" y="{:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#,
        x.start, y.start
    )
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(
        r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#,
        escaped(words)
    )
}

/// Words as the content of an element, in XML or HTML. XML has no way to write most control characters.
pub fn escaped(words: &str) -> String {
    let plain = words.replace(
        |c: char| (c.is_control() && c != '\n') || ['\u{fffe}', '\u{ffff}'].contains(&c),
        " ",
    );
    html_escape::encode_text(&plain).into_owned()
}

/// The plots under one another, as an image that also works inline in HTML.
pub fn svg(title: &str, plots: &[Plot]) -> String {
    let mut height = TITLE;
    let mut drawn = Vec::new();
    for plot in plots {
        drawn.push(draw(plot, height));
        height += self::height(plot) + BELOW;
    }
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
        plot.line(
            "<script>&",
            vec![(0.0, 0.0), (1.0, 1.0), (2.0, f64::NAN), (4.0, 1.0)],
        );
        let image = svg("</title>", &[plot, Plot::spectrum("dB")]);
        assert!(
            image.contains("M90.0 223.8 275.0 54.2h0M830.0 54.2h0"),
            "{image}"
        );
        assert!(
            image.contains("&lt;script&gt;&amp;")
                && !image.contains("<script")
                && !image.contains("NaN")
        );
    }
}
