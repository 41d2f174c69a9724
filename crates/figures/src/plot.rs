//! What is drawn on a pair of axes.

use std::ops::Range;

/// An x, a y, and how far y's error bar reaches each way.
pub(crate) type Point = (f64, f64, f64);

#[derive(Debug, Clone)]
pub(crate) enum Mark {
    Line(Vec<(f64, f64)>),
    Dashed(Vec<(f64, f64)>),
    /// With whether a line joins them.
    Points(Vec<Point>, bool),
    /// An x and a y, each with how far its error bar reaches each way.
    Measured(Vec<[(f64, f64); 2]>),
    /// A line in the colour of the mark before it, with the dashes of this number.
    Law(Vec<(f64, f64)>, usize),
    /// Short black lines, and words at a place.
    Outline(Vec<[(f64, f64); 2]>),
    Words((f64, f64), String),
    /// Each has a title, which a browser shows under the pointer.
    Titled(Vec<((f64, f64), String)>),
    Bars(Vec<(Range<f64>, f64)>),
    /// A line in the colour of the mark before it.
    Fit(Vec<(f64, f64)>),
    Guide(Vec<(f64, f64)>),
    /// A stretch of x that is named above the plot, and one that is named in the legend.
    Band(Range<f64>),
    Highlight(Range<f64>),
    Rule(f64),
}

#[derive(Debug, Clone, Default)]
pub struct Plot {
    pub(crate) x_label: String,
    pub(crate) y_label: String,
    pub(crate) log_x: bool,
    pub(crate) log_y: bool,
    pub(crate) tall: bool,
    pub(crate) x_span: Option<Range<f64>>,
    /// Two opposite corners, where the axes end whatever is drawn.
    pub(crate) corners: Option<[(f64, f64); 2]>,
    pub(crate) marks: Vec<(String, Mark)>,
}

impl Plot {
    /// More lines than this would share a colour.
    pub const MOST_LINES: usize = crate::draw::COLOURS.len();

    pub fn new(x_label: &str, y_label: &str) -> Self {
        Self {
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            ..Self::default()
        }
    }

    /// Values against seconds.
    pub fn time_series(y_label: &str, span: Range<f64>) -> Self {
        Self::new("time [s]", y_label).across(span)
    }

    /// Levels against a logarithmic frequency.
    pub fn spectrum(y_label: &str) -> Self {
        Self {
            log_x: true,
            ..Self::new("frequency [Hz]", y_label)
        }
    }

    /// Shows at least this much of x.
    #[must_use]
    pub fn across(self, span: Range<f64>) -> Self {
        Self {
            x_span: Some(span),
            ..self
        }
    }

    #[must_use]
    pub fn within(self, corners: [(f64, f64); 2]) -> Self {
        Self {
            corners: Some(corners),
            ..self
        }
    }

    /// On both axes.
    #[must_use]
    pub fn logarithmic(self) -> Self {
        self.on_log_axes(true, true)
    }

    #[must_use]
    pub fn on_log_axes(self, log_x: bool, log_y: bool) -> Self {
        Self {
            log_x,
            log_y,
            ..self
        }
    }

    #[must_use]
    pub fn tall(self) -> Self {
        Self { tall: true, ..self }
    }

    fn add(&mut self, name: &str, mark: Mark) {
        self.marks.push((name.to_owned(), mark));
    }

    /// Points come in order of x. One whose y is NaN breaks the line.
    pub fn line(&mut self, name: &str, points: Vec<(f64, f64)>) {
        self.add(name, Mark::Line(points));
    }

    pub fn dashed(&mut self, name: &str, points: Vec<(f64, f64)>) {
        self.add(name, Mark::Dashed(points));
    }

    /// Each an x, a y, and the reach of y's error bar.
    pub fn points(&mut self, name: &str, points: Vec<Point>) {
        self.add(name, Mark::Points(points, false));
    }

    /// Each an x and a y, with the reach of its error bar.
    pub fn measurements(&mut self, name: &str, points: Vec<[(f64, f64); 2]>) {
        self.add(name, Mark::Measured(points));
    }

    /// A curve that belongs to the points last added. Each `style` has its own dashes.
    pub fn law(&mut self, name: &str, style: usize, points: Vec<(f64, f64)>) {
        self.add(name, Mark::Law(points, style));
    }

    pub fn outline(&mut self, name: &str, lines: Vec<[(f64, f64); 2]>) {
        self.add(name, Mark::Outline(lines));
    }

    pub fn words(&mut self, words: &str, place: (f64, f64)) {
        self.add("", Mark::Words(place, words.to_owned()));
    }

    pub fn titled_points(&mut self, name: &str, points: Vec<((f64, f64), String)>) {
        self.add(name, Mark::Titled(points));
    }

    pub fn joined_points(&mut self, name: &str, points: Vec<Point>) {
        self.add(name, Mark::Points(points, true));
    }

    pub fn bars(&mut self, name: &str, bars: Vec<(Range<f64>, f64)>) {
        self.add(name, Mark::Bars(bars));
    }

    /// A line that belongs to the points last added.
    pub fn fit(&mut self, points: Vec<(f64, f64)>) {
        self.add("", Mark::Fit(points));
    }

    /// A grey line to judge the others by.
    pub fn guide(&mut self, points: Vec<(f64, f64)>) {
        self.add("", Mark::Guide(points));
    }

    /// Shades and names a stretch of x.
    pub fn band(&mut self, name: &str, span: Range<f64>) {
        self.add(name, Mark::Band(span));
    }

    /// Colours a stretch of x. All of one name share a line of the legend.
    pub fn highlight(&mut self, name: &str, span: Range<f64>) {
        self.add(name, Mark::Highlight(span));
    }

    /// An upright line.
    pub fn rule(&mut self, name: &str, x: f64) {
        self.add(name, Mark::Rule(x));
    }
}

impl Mark {
    /// The places that the axes must reach.
    pub(crate) fn corners(&self) -> Vec<(f64, f64)> {
        match self {
            Self::Line(points)
            | Self::Dashed(points)
            | Self::Fit(points)
            | Self::Guide(points)
            | Self::Law(points, _) => points.clone(),
            Self::Points(points, _) => points
                .iter()
                .flat_map(|(x, y, reach)| [(*x, y - reach), (*x, *y), (*x, y + reach)])
                .collect(),
            Self::Measured(points) => points
                .iter()
                .flat_map(|[(x, across), (y, up)]| {
                    [
                        (x - across, *y),
                        (x + across, *y),
                        (*x, y - up),
                        (*x, y + up),
                    ]
                })
                .collect(),
            Self::Titled(points) => points.iter().map(|(place, _)| *place).collect(),
            Self::Bars(bars) => bars
                .iter()
                .flat_map(|(span, height)| [(span.start, 0.0), (span.end, *height)])
                .collect(),
            Self::Band(_)
            | Self::Highlight(_)
            | Self::Rule(_)
            | Self::Outline(_)
            | Self::Words(..) => Vec::new(),
        }
    }
}
