//! `[table]` and `[[figure]]`: what a paper is to show of a campaign. The commands `table` and `plot` ask for the same.

use labfile::{Document, Item, Table, as_argument, suggest};
use physics::{Dimension, Law, Unit};
use results::headline::Headline;
use rig::Rig;

use crate::{Request, keys};

/// In metres: one column of most journals, and the least and the most that a figure may have.
pub const COLUMN_WIDTH: f64 = 0.09;
pub const WIDTHS: std::ops::RangeInclusive<f64> = 0.06..=0.3;
const MOST_FIGURES: usize = 30;

/// A column's name, and the unit in square brackets after it, as in `P1.mean [psi]`.
pub fn name_and_unit(column: &str) -> (&str, Option<&str>) {
    let split = column
        .trim()
        .strip_suffix(']')
        .and_then(|rest| rest.rsplit_once('['));
    split.map_or((column.trim(), None), |(name, unit)| {
        (name.trim(), Some(unit.trim()))
    })
}

#[derive(Debug, Clone, Default)]
pub struct TableRequest {
    /// With none, it has the main figures that the runs give.
    pub columns: Vec<String>,
    /// Headings, by the name of a column or a parameter.
    pub labels: Vec<(String, String)>,
    pub condition: Option<String>,
    pub caption: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct FigureRequest {
    /// Its file's, less the ending.
    pub name: String,
    /// Whether it is the flow-pattern map, which has its own axes.
    pub is_map: bool,
    pub x: String,
    pub y: Vec<String>,
    /// The keys of laws.
    pub curves: Vec<String>,
    pub log_x: bool,
    pub log_y: bool,
    pub x_label: Option<String>,
    pub y_label: Option<String>,
    /// What the legend calls each parameter or column.
    pub labels: Vec<(String, String)>,
    /// In metres.
    pub width: Option<f64>,
    pub condition: Option<String>,
    pub caption: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Paper {
    pub table: Option<TableRequest>,
    pub figures: Vec<FigureRequest>,
}

fn option(name: &str, value: Option<&String>) -> String {
    value.map_or(String::new(), |value| {
        format!(" --{name} {}", as_argument(value))
    })
}

fn list(name: &str, values: &[String]) -> String {
    option(name, Some(&values.join(",")).filter(|_| !values.is_empty()))
}

fn label_options(labels: &[(String, String)]) -> String {
    let one = |(name, label): &(String, String)| option("label", Some(&format!("{name}={label}")));
    labels.iter().map(one).collect()
}

impl TableRequest {
    /// The options of `flowloop table` that ask for it, each after a space.
    pub fn options(&self) -> String {
        list("columns", &self.columns)
            + &label_options(&self.labels)
            + &option("where", self.condition.as_ref())
            + &option("caption", self.caption.as_ref())
    }
}

impl FigureRequest {
    /// The options of `flowloop plot` that ask for it, each after a space.
    pub fn options(&self) -> String {
        let flag = |name: &str, is_set: bool| {
            if is_set {
                format!(" --{name}")
            } else {
                String::new()
            }
        };
        let width = self
            .width
            .map(|width| format!("{}mm", (width * 1e4).round() / 10.0));
        flag("map", self.is_map)
            + &option("x", Some(&self.x).filter(|_| !self.is_map))
            + &list("y", &self.y)
            + &list("curve", &self.curves)
            + &flag("log-x", self.log_x)
            + &flag("log-y", self.log_y)
            + &option("x-label", self.x_label.as_ref())
            + &option("y-label", self.y_label.as_ref())
            + &label_options(&self.labels)
            + &option("width", width.as_ref())
            + &option("where", self.condition.as_ref())
    }
}

/// What a plan's runs will give, so that a wrong name is found before the night and not after it.
pub(crate) struct Known<'a> {
    pub(crate) rig: &'a Rig,
    pub(crate) parameters: Vec<&'a str>,
    pub(crate) analyses: &'a [Request],
}

impl Known<'_> {
    fn check(&self, item: Item<'_>, column: &str) -> Option<()> {
        let (name, unit) = name_and_unit(column);
        if let Some(Err(error)) = unit.map(str::parse::<Unit>) {
            return item.refuse(error.to_string(), "write it as \"P1.mean [kPa]\"");
        }
        let has = |kind: &str| self.analyses.iter().any(|request| request.name() == kind);
        let (head, _) = name.split_once('.').unwrap_or_default();
        // A second result of a kind, a section and a user's own values have names that only the runs can show.
        let is_numbered = head.rsplit_once('_').is_some_and(|(kind, _)| has(kind));
        let is_own = has(head) && self.rig.analyses.iter().any(|own| own.name == head);
        if is_numbered || is_own || (name.ends_with(".gradient") && head.contains('-')) {
            return Some(());
        }
        let channels = self.rig.layout.channels.iter().flat_map(|channel| {
            let figures =
                [".mean", ".std", ".rms", ".gradient"].map(|end| channel.name.clone() + end);
            figures
                .into_iter()
                .chain((!channel.choices().is_empty()).then(|| channel.name.clone()))
        });
        let laws = Law::all().flat_map(|law| {
            ["", ".error"].map(|end| format!("{}.{}{end}", law.of.term(), law.key))
        });
        let terms = Headline::terms()
            .map(|(term, _)| term)
            .chain(self.parameters.iter().copied());
        let names: Vec<String> = terms
            .map(str::to_owned)
            .chain(channels)
            .chain(laws)
            .collect();
        if !names.iter().any(|known| known == name) {
            let help = suggest(name, names.iter().map(String::as_str));
            return item.refuse(format!("the runs will have no \"{name}\""), help);
        }
        match head {
            "slugs" | "leak" | "spectrum"
                if !has(head) && self.rig.layout.channel(head).is_none() =>
            {
                item.refuse(
                    format!("{name} needs a {head} analysis"),
                    format!("add an [[analysis]] with kind = \"{head}\""),
                )
            }
            "flow"
                if !self.rig.layout.describes_line() && self.rig.layout.channel(head).is_none() =>
            {
                item.refuse(
                    format!("{name} needs the rig's [pipe] and [liquid]"),
                    "describe them in the rig file",
                )
            }
            _ => Some(()),
        }
    }
}

fn columns(item: Option<Item<'_>>, known: Option<&Known<'_>>) -> Vec<String> {
    let column = |item: Item<'_>| {
        let text = item.text()?;
        known.map_or(Some(()), |known| known.check(item, text))?;
        Some(text.to_owned())
    };
    item.iter()
        .flat_map(Item::one_or_more)
        .filter_map(column)
        .collect()
}

fn words(item: Option<Item<'_>>) -> Option<String> {
    Some(item?.text()?.to_owned())
}

fn labels(item: Option<Item<'_>>) -> Vec<(String, String)> {
    let all = item
        .and_then(|item| Some(item.table()?.rest()))
        .unwrap_or_default();
    // TOML takes a name with a dot and no quotes for a table in a table.
    let label = |item: Item<'_>| match item.is_table() {
        true => labels(Some(item))
            .into_iter()
            .map(|(rest, label)| (format!("{}.{rest}", item.key()), label))
            .collect(),
        false => Vec::from_iter(words(Some(item)).map(|label| (item.key().to_owned(), label))),
    };
    all.into_iter().flat_map(label).collect()
}

fn figure(item: Item<'_>, known: Option<&Known<'_>>) -> Option<FigureRequest> {
    use keys::figure::*;
    let mut table = item.table()?;
    let [name, x, y, curves, width] = [NAME, X, Y, CURVES, WIDTH].map(|key| table.read(key));
    let [is_map, log_x, log_y] = [MAP, LOG_X, LOG_Y].map(|key| {
        table
            .read(key)
            .and_then(|item| item.flag())
            .unwrap_or(false)
    });
    let [x_label, y_label, condition, caption] =
        [X_LABEL, Y_LABEL, WHERE, CAPTION].map(|key| words(table.read(key)));
    let labels = labels(table.read(LABELS));
    match (is_map, x.zip(y), x.or(y).or(curves)) {
        (true, _, Some(stray)) => {
            return stray.refuse_key("a map has its own axes and curves", "remove it");
        }
        (false, None, _) => {
            return table.refuse("a figure needs x and y", "add them, or add map = true");
        }
        _ => {}
    }
    let y = columns(y, known);
    let curve = |item: Item<'_>| {
        let terms = y.iter().map(|column| name_and_unit(column).0);
        let keys: Vec<&str> = terms.flat_map(Law::for_term).map(|law| law.key).collect();
        if keys.is_empty() && !y.is_empty() {
            return item.refuse("flowloop has no correlation for this y", "remove curves");
        }
        Some(
            keys[item.one_of("correlation", Some(&keys).filter(|keys| !keys.is_empty())?)?]
                .to_owned(),
        )
    };
    let is_plain = |text: &&str| {
        (1..=60).contains(&text.len())
            && text
                .chars()
                .all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter))
    };
    let refuse = || {
        name?.refuse(
            "this cannot be a file's name",
            "use letters, digits, _ and -",
        )
    };
    Some(FigureRequest {
        name: Some(name?.text()?)
            .filter(is_plain)
            .or_else(refuse)?
            .to_owned(),
        is_map,
        x: columns(x, known).pop().unwrap_or_default(),
        curves: curves
            .iter()
            .flat_map(Item::one_or_more)
            .filter_map(curve)
            .collect(),
        y,
        log_x,
        log_y,
        x_label,
        y_label,
        labels,
        width: width.and_then(|item| item.within(Dimension::LENGTH, WIDTHS)),
        condition,
        caption,
    })
}

impl Paper {
    pub(crate) fn read(
        table: Option<Item<'_>>,
        figures: &[Item<'_>],
        known: Option<&Known<'_>>,
    ) -> Self {
        let request = |mut table: Table<'_>| TableRequest {
            columns: columns(table.read(keys::table::COLUMNS), known),
            labels: labels(table.read(keys::table::LABELS)),
            condition: words(table.read(keys::table::WHERE)),
            caption: words(table.read(keys::table::CAPTION)),
        };
        let mut paper = Self {
            table: table.and_then(|item| item.table()).map(request),
            figures: Vec::new(),
        };
        for (index, item) in figures.iter().enumerate() {
            let own = figure(*item, known).and_then(|own| {
                match paper
                    .figures
                    .iter()
                    .any(|other| other.name.eq_ignore_ascii_case(&own.name))
                {
                    true => item.refuse("another figure has this name", "give each figure its own"),
                    false if index == MOST_FIGURES => item.refuse(
                        format!("the plan has more than {MOST_FIGURES} figures"),
                        "leave some out",
                    ),
                    false => Some(own),
                }
            });
            paper.figures.extend(own.filter(|_| index < MOST_FIGURES));
        }
        paper
    }

    /// That of a plan's text that was checked before, such as a stored run's.
    pub fn of_checked(plan: &str) -> Self {
        let Ok(document) = Document::parse("plan".as_ref(), plan.to_owned()) else {
            return Self::default();
        };
        let mut root = document.root();
        Self::read(
            root.read(keys::plan::TABLE),
            &root.listed(keys::plan::FIGURE.name),
            None,
        )
    }
}
