//! One plot as a journal prints it: at a column's width, with 8 pt type, no title and no grid, and the legend below.

use crate::Plot;
use crate::axis::Axis;
use crate::draw::{Frame, escaped, marks, stroke};
use crate::script::{Script, scripts};

/// It is in every file of a figure or a table, so that a new one may replace that.
pub const MADE_BY: &str = "Made by flowloop";
/// The image's units in a metre. Type of 12 units is then 8 pt.
const PER_METRE: f64 = 1.5 * 72.0 / 0.0254;
const LINE: f64 = 15.0;
/// No usual sans-serif type of 12 units is much wider than this for each letter.
const LETTER: f64 = 6.4;
const KEY: f64 = 28.0;

fn width_of(label: &str) -> f64 {
    let part = |(script, text): (Script, &str)| {
        text.chars().count() as f64 * if script == Script::Plain { 1.0 } else { 0.75 }
    };
    LETTER * scripts(label).into_iter().map(part).sum::<f64>()
}

fn label(x: f64, y: f64, anchor: &str, words: &str) -> String {
    let mut shift = 0.0;
    let part = |(script, text): (Script, &str)| {
        let (wanted, size) = match script {
            Script::Plain => (0.0, 12),
            Script::Sub => (3.0, 9),
            Script::Super => (-4.5, 9),
        };
        // Not every program knows `baseline-shift`.
        match wanted - std::mem::replace(&mut shift, wanted) {
            0.0 if script == Script::Plain => escaped(text),
            step => format!(
                r#"<tspan dy="{step}" font-size="{size}">{}</tspan>"#,
                escaped(text)
            ),
        }
    };
    let text: String = scripts(words).into_iter().map(part).collect();
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#)
}

/// Broken at spaces, into lines that fit.
fn wrapped(words: &str, room: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in words.split(' ') {
        let is_open = |line: &str| line.matches('{').count() > line.matches('}').count();
        match lines
            .last_mut()
            .filter(|line| is_open(line) || width_of(&format!("{line} {word}")) <= room)
        {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}

/// All with as many decimals on an even axis, and with a true minus sign.
fn tick_labels(axis: Axis) -> Vec<(f64, String)> {
    let ticks = axis.ticks();
    let decimals = |text: &String| text.split_once('.').map_or(0, |(_, part)| part.len());
    let most = ticks
        .iter()
        .map(|(_, text)| decimals(text))
        .max()
        .unwrap_or(0);
    let restyled = |(tick, text): (f64, String)| {
        let text = match text.split_once('e') {
            Some(("1", power)) => format!("10^{{{power}}}"),
            Some((digits, power)) => format!("{digits}×10^{{{power}}}"),
            None if axis.minor_ticks().is_empty() => {
                format!("{:.most$}", text.parse().unwrap_or(tick))
            }
            None => text,
        };
        (tick, text.replace('-', "−"))
    };
    ticks.into_iter().map(restyled).collect()
}

fn axes(frame: &Frame) -> String {
    let Frame {
        left,
        right,
        top,
        bottom,
        ..
    } = *frame;
    let mut lines = format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z");
    let mut labels = String::new();
    let lengths = |axis: Axis| {
        let minor = axis.minor_ticks().into_iter().map(|tick| (tick, 2.5));
        Vec::from_iter(
            axis.ticks()
                .into_iter()
                .map(|(tick, _)| (tick, 5.0))
                .chain(minor),
        )
    };
    for (tick, length) in lengths(frame.across) {
        let x = frame.x(tick);
        lines += &format!("M{x:.1} {bottom:.1}v-{length}M{x:.1} {top:.1}v{length}");
    }
    for (tick, length) in lengths(frame.up) {
        let y = frame.y(tick);
        lines += &format!("M{left:.1} {y:.1}h{length}M{right:.1} {y:.1}h-{length}");
    }
    let across = tick_labels(frame.across);
    let have_room = |step: &usize| {
        let shown = Vec::from_iter(across.iter().step_by(*step));
        shown.windows(2).all(|pair| {
            frame.x(pair[1].0) - frame.x(pair[0].0)
                > 0.5 * (width_of(&pair[0].1) + width_of(&pair[1].1)) + 6.0
        })
    };
    for (tick, text) in across.iter().step_by((1..).find(have_room).unwrap_or(1)) {
        labels += &label(frame.x(*tick), bottom + 14.0, "middle", text);
    }
    for (tick, text) in tick_labels(frame.up) {
        labels += &label(left - 5.0, frame.y(tick) + 4.0, "end", &text);
    }
    stroke(&lines, "#000", r#" stroke-width="0.9""#) + &labels
}

/// In even columns, filled downwards. Also gives its height.
fn legend(entries: &[(&str, String)], left: f64, width: f64, top: f64) -> (String, f64) {
    let widest = entries
        .iter()
        .map(|(name, _)| KEY + width_of(name) + 6.0)
        .fold(1.0, f64::max);
    let columns = ((width / widest) as usize).clamp(1, entries.len().max(1));
    let rows = entries.len().div_ceil(columns).max(1);
    let used = widest * entries.len().div_ceil(rows) as f64;
    let left = left.min(width - used).max(2.0);
    let mut drawn = String::new();
    let mut height = 0.0_f64;
    for (column, entries) in entries.chunks(rows).enumerate() {
        let x = left + column as f64 * widest;
        let mut y = top;
        for (name, key) in entries {
            drawn += &format!(
                r#"<g transform="translate({:.1} {:.1})">{key}</g>"#,
                x + 11.0,
                y + 7.0
            );
            for line in wrapped(name, width - KEY) {
                drawn += &label(x + KEY, y + 11.0, "start", &line);
                y += LINE;
            }
        }
        height = height.max(y - top);
    }
    (drawn, height)
}

/// `width` is in metres. The `title` is for a screen reader, and the `remark` stands above the plot.
pub fn for_column(plot: &Plot, title: &str, remark: Option<&str>, width: f64) -> String {
    const TALLEST: f64 = 340.0;
    let width = width * PER_METRE;
    let top = if remark.is_some() { 17.0 } else { 8.0 };
    let mut frame = Frame::new(plot, 0.0..width, top..top + (0.62 * width).min(TALLEST));
    let up = wrapped(&plot.y_label, frame.bottom - top + 20.0);
    let widest = tick_labels(frame.up)
        .iter()
        .map(|(_, text)| width_of(text))
        .fold(0.0, f64::max);
    frame.left = LINE * up.len() as f64 + widest + 11.0;
    frame.right = width - 13.0;
    let drawn = marks(plot, &frame);
    let mut parts = vec![axes(&frame), drawn.front];
    for (line, words) in (0..).zip(&up) {
        let text = label(
            -0.5 * (top + frame.bottom),
            12.0 + LINE * f64::from(line),
            "middle",
            words,
        );
        parts.push(format!(r#"<g transform="rotate(-90)">{text}</g>"#));
    }
    let mut bottom = frame.bottom + 16.0;
    for words in wrapped(&plot.x_label, frame.right - frame.left) {
        bottom += LINE;
        parts.push(label(
            0.5 * (frame.left + frame.right),
            bottom,
            "middle",
            &words,
        ));
    }
    parts.extend(remark.map(|remark| label(frame.right, 12.0, "end", remark)));
    let (legend, below) = legend(&drawn.legend, frame.left, width, bottom + 9.0);
    let height = bottom + 9.0 + below + 2.0;
    let [across_mm, up_mm] = [width, height].map(|size| 1e3 * size / PER_METRE);
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.1} {height:.1}" width="{across_mm:.1}mm" height="{up_mm:.1}mm" font-family="Arial, Helvetica, 'Liberation Sans', 'DejaVu Sans', sans-serif" font-size="12" role="img">
<title>{}</title>
<desc>{MADE_BY}</desc>
<rect width="{width:.1}" height="{height:.1}" fill="white"/>
{}
{legend}
</svg>
"#,
        escaped(title),
        parts.join("\n")
    )
}
