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

/// One for each law in a plot.
const LAW_DASHES: [&str; 4] = ["none", "7 3", "0.1 3.2", "8 3 0.1 3"];

/// A plot's place in the image.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(crate) left: f64,
    pub(crate) right: f64,
    pub(crate) top: f64,
    pub(crate) bottom: f64,
    pub(crate) across: Axis,
    pub(crate) up: Axis,
}

fn height(plot: &Plot) -> f64 {
    if plot.tall { 420.0 } else { 190.0 }
}

impl Frame {
    pub(crate) fn new(plot: &Plot, across: Range<f64>, down: Range<f64>) -> Self {
        let has = |is_it: fn(&Mark) -> bool| plot.marks.iter().any(|(_, mark)| is_it(mark));
        let of_marks = || {
            plot.marks
                .iter()
                .flat_map(|(_, mark)| mark.corners())
                .collect()
        };
        let mut corners: Vec<(f64, f64)> = plot.corners.map_or_else(of_marks, Vec::from);
        corners.retain(|(x, _)| !plot.log_x || *x > 0.0);
        let ends = plot.x_span.iter().flat_map(|span| [span.start, span.end]);
        let margins = match plot.corners {
            Some(_) => [0.0; 2],
            None if has(|mark| matches!(mark, Mark::Measured(_))) => [0.06; 2],
            None if has(|mark| matches!(mark, Mark::Points(..) | Mark::Titled(_))) => [0.03, 0.06],
            None => [0.0, 0.06],
        };
        Self {
            left: across.start,
            right: across.end,
            top: down.start,
            bottom: down.end,
            across: Axis::over(
                corners.iter().map(|(x, _)| *x).chain(ends),
                plot.log_x,
                margins[0],
            ),
            up: Axis::over(corners.iter().map(|(_, y)| *y), plot.log_y, margins[1]),
        }
    }

    pub(crate) fn x(&self, x: f64) -> f64 {
        let share = self.across.share(x);
        if share.is_finite() {
            self.left + (self.right - self.left) * share.clamp(0.0, 1.0)
        } else {
            f64::NAN
        }
    }

    pub(crate) fn y(&self, y: f64) -> f64 {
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
        let mut envelope = Envelope::new(self.left..self.right);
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

    /// Each is an x and a y, with the reach of its bar. On a logarithmic axis, a bar that passes zero ends at the frame.
    fn points(
        &self,
        points: impl Iterator<Item = [(f64, f64); 2]>,
        colour: &str,
        shape: &str,
    ) -> String {
        /// A shorter bar is hidden by its symbol, and its caps would only blur that.
        const SHORTEST: f64 = 7.0;
        let one = |[(x, across), (y, up)]: [(f64, f64); 2]| {
            let [left, right] = [self.x(x - across).max(self.left), self.x(x + across)];
            let [low, high] = [self.y(y - up).min(self.bottom), self.y(y + up)];
            let [x, y] = [self.x(x), self.y(y)];
            let bars = [
                (low - high > SHORTEST)
                    .then(|| format!("M{:.1} {low:.1}h7m-3.5 0V{high:.1}m-3.5 0h7", x - 3.5)),
                (right - left > SHORTEST)
                    .then(|| format!("M{left:.1} {:.1}v7m0 -3.5H{right:.1}m0 -3.5v7", y - 3.5)),
            ];
            let bars: String = bars
                .into_iter()
                .flatten()
                .map(|bar| stroke(&bar, colour, ""))
                .collect();
            (x + y)
                .is_finite()
                .then(|| bars + &symbol(x, y, colour, shape))
        };
        points.filter_map(one).collect()
    }

    /// What is drawn of a mark, and its key for the legend, which lies about the origin.
    fn mark(&self, mark: &Mark, colour: &str, shape: &str, law_colour: &str) -> (String, String) {
        let dash = |colour: &str, style: &str| {
            stroke(
                "M-8 0h16",
                colour,
                &format!(r#" stroke-width="2.5"{style}"#),
            )
        };
        let line = |points: &[(f64, f64)], colour: &str, style: &str| {
            self.line(points.iter().copied(), colour, style)
        };
        let dot = || symbol(0.0, 0.0, colour, shape);
        let upright = |(x, y, reach): &Point| [(*x, 0.0), (*y, *reach)];
        match mark {
            Mark::Line(points) | Mark::Fit(points) => (line(points, colour, ""), dash(colour, "")),
            Mark::Dashed(points) => (line(points, colour, DASHES), dash(colour, DASHES)),
            Mark::Guide(points) => (line(points, "#555", DASHES), String::new()),
            Mark::Law(points, style) => {
                let style = format!(
                    r#" stroke-width="1.3" stroke-dasharray="{}""#,
                    LAW_DASHES[style % LAW_DASHES.len()]
                );
                (
                    line(points, colour, &style),
                    stroke(
                        "M-11 0h23",
                        law_colour,
                        &format!(r#" stroke-linecap="round"{style}"#),
                    ),
                )
            }
            Mark::Points(points, joined) => {
                let line = self.line(
                    points.iter().filter(|_| *joined).map(|(x, y, _)| (*x, *y)),
                    colour,
                    "",
                );
                (
                    line + &self.points(points.iter().map(upright), colour, shape),
                    dot(),
                )
            }
            Mark::Measured(points) => (self.points(points.iter().copied(), colour, shape), dot()),
            Mark::Titled(points) => {
                let one = |((x, y), title): &((f64, f64), String)| {
                    let point = self.points([upright(&(*x, *y, 0.0))].into_iter(), colour, shape);
                    format!("<g><title>{}</title>{point}</g>", escaped(title))
                };
                (points.iter().map(one).collect(), dot())
            }
            Mark::Outline(lines) => {
                let one = |[(a, b), (c, d)]: &[(f64, f64); 2]| {
                    format!(
                        "M{:.1} {:.1}L{:.1} {:.1}",
                        self.x(*a),
                        self.y(*b),
                        self.x(*c),
                        self.y(*d)
                    )
                };
                let round = r#" stroke-linecap="round""#;
                (
                    stroke(&lines.iter().map(one).collect::<String>(), "#000", round),
                    stroke("M-11 0h23", "#000", ""),
                )
            }
            Mark::Words((x, y), words) => (
                text(self.x(*x), self.y(*y) + 4.0, "middle", words),
                String::new(),
            ),
            Mark::Bars(bars) => {
                let bar = |(span, height): &(Range<f64>, f64)| {
                    rectangle(
                        self.x(span.start) + 0.3..self.x(span.end) - 0.3,
                        self.y(*height)..self.y(0.0),
                        "#c3ccd5",
                    )
                };
                (
                    bars.iter().map(bar).collect(),
                    rectangle(-8.0..8.0, -5.0..5.0, "#c3ccd5"),
                )
            }
            Mark::Rule(x) => {
                let data = format!("M{:.1} {}V{}", self.x(*x), self.top, self.bottom);
                (stroke(&data, "#000", DASHES), dash("#000", DASHES))
            }
            Mark::Highlight(span) => (
                self.stripe(span, "#fbdca4"),
                rectangle(-8.0..8.0, -5.0..5.0, "#fbdca4"),
            ),
            Mark::Band(_) => Default::default(),
        }
    }
}

/// A plot's marks, behind its axes and in front of them, and each name of its legend with its key.
#[derive(Default)]
pub(crate) struct Drawn<'a> {
    behind: String,
    pub(crate) front: String,
    pub(crate) legend: Vec<(&'a str, String)>,
}

pub(crate) fn marks<'a>(plot: &'a Plot, frame: &Frame) -> Drawn<'a> {
    let has_colour = |mark: &Mark| {
        matches!(
            mark,
            Mark::Line(_)
                | Mark::Dashed(_)
                | Mark::Points(..)
                | Mark::Measured(_)
                | Mark::Titled(_)
        )
    };
    let has_one_colour = plot
        .marks
        .iter()
        .filter(|(_, mark)| has_colour(mark))
        .count()
        == 1;
    let mut drawn = Drawn::default();
    let mut laws = Drawn::default();
    let mut coloured = 0_usize;
    for (name, mark) in &plot.marks {
        coloured += usize::from(has_colour(mark));
        let colour = COLOURS[coloured.saturating_sub(1) % COLOURS.len()];
        let shape = SHAPES[coloured.saturating_sub(1) % SHAPES.len()];
        let (image, key) = frame.mark(
            mark,
            colour,
            shape,
            if has_one_colour { colour } else { "#000" },
        );
        // Laws lie under the points, and come after them in the legend.
        let layer = if matches!(mark, Mark::Law(..) | Mark::Outline(_)) {
            &mut laws
        } else {
            &mut drawn
        };
        match mark {
            Mark::Band(span) => {
                layer.behind += &band(frame, span, name, frame.top);
                continue;
            }
            Mark::Highlight(_) => layer.behind += &image,
            _ => layer.front += &(image + "\n"),
        }
        if !name.is_empty() && layer.legend.iter().all(|(known, _)| known != name) {
            layer.legend.push((name, key));
        }
    }
    drawn.front.insert_str(0, &laws.front);
    drawn.legend.extend(laws.legend);
    drawn
}

fn draw(plot: &Plot, top: f64) -> String {
    let frame = Frame::new(plot, LEFT..RIGHT, top..top + height(plot));
    let Drawn {
        behind,
        front,
        legend,
    } = marks(plot, &frame);
    let entry = |(row, (name, key)): (usize, (&str, String))| {
        let y = top + 8.0 + 17.0 * row as f64;
        format!(
            r#"<g transform="translate({} {y})">{key}</g>"#,
            RIGHT + 16.0
        ) + &text(RIGHT + 30.0, y + 4.0, "start", name)
    };
    [
        behind,
        frame.axes(plot),
        front,
        legend.into_iter().enumerate().map(entry).collect(),
    ]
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

pub(crate) fn stroke(data: &str, colour: &str, style: &str) -> String {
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
