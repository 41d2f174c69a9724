//! A plan file, compiled to a flat, seeded list of passes and checked against its rig.
//!
//! Read [`Plan`] first, then [`Step`] and its [`Action`]. A [`Request`] says which analysis is wanted, and a
//! [`Designer`] predicts what a test will show.

mod analyses;
mod dataset;
mod estimate;
mod keys;
mod manual;
pub mod paper;
mod prediction;
mod request;
mod schedule;
mod search;
mod sequence;
mod sheet;
mod size;
mod steps;
mod sweep;
mod typed_value;

use std::path::Path;
use std::sync::Arc;

pub use dataset::{Author, Dataset};
pub use estimate::{Estimate, TimeNeeded};
use labfile::keys::Shape;
use labfile::{Document, Item, Problems, Source, Table};
pub use manual::{manual_plan, usual_analyses};
pub use prediction::{DesignError, Designer, gas_flows, result as design_result};
use records::Written;
pub use request::{
    COMBINED, Kind, Reference, Request, RequestError, Span, default_channel, leak_methods,
};
use rig::{ChannelId, Rig};
pub(crate) use schedule::Policy;
use schedule::Schedule;
pub use schedule::{Pass, TAIL};
pub use search::{Figures, Search, VALUES};
use serde_json::{Map, Value};
use sheet::PointSheet;
pub use sheet::plan_text;
use size::{MOST_ANALYSES, Size};
use steps::Findings;
pub use steps::{Action, Condition, Enough, Goal, Overdue, Settle, Step, Tolerance, Until, Wanted};
pub use typed_value::{AnswerError, typed_value};

#[derive(Debug, Clone)]
pub struct Plan {
    pub name: String,
    pub rig: Arc<Rig>,
    /// What looks wrong but does not stop it from running.
    pub warnings: Problems,
    pub source: Arc<Source>,
    pub setup: Vec<Step>,
    pub teardown: Vec<Step>,
    pub points: Vec<Point>,
    /// In the order in which they run.
    pub passes: Vec<Pass>,
    pub search: Option<Search>,
    pub policy: Policy,
    pub analyses: Vec<Request>,
    /// Values for typed channels that were given beforehand.
    pub answers: Vec<(ChannelId, f64)>,
}

/// One combination of the sweep's values, and the steps with those values filled in.
#[derive(Debug, Clone)]
pub struct Point {
    /// In SI.
    pub parameters: Map<String, Value>,
    pub written: Written,
    pub label: String,
    pub steps: Vec<Step>,
}

impl Plan {
    /// Reads a plan and its rig, or the rig given instead, and finds every mistake in both.
    pub fn load(path: &Path, rig: Option<&Path>) -> Result<Self, Problems> {
        let document = Document::load(path)?;
        let rig = |root: &mut Table<'_>| read_rig(root, rig, &document).map(Arc::new);
        let plan = Self::read(&document, rig, |item| PointSheet::read(item, &document));
        document.finish(plan)
    }

    /// Reads a plan's text for a rig, whichever rig the plan names. `file` is for messages.
    pub fn for_rig(file: &str, text: &str, rig: Arc<Rig>) -> Result<Self, Problems> {
        let document = Document::parse(Path::new(file), text.to_owned())?;
        let rig = |root: &mut Table<'_>| {
            root.read(keys::plan::RIG);
            Some(rig)
        };
        // A text may come from the network, so it opens no file.
        let sheet = |item: Item<'_>| {
            item.refuse(
                "a plan that is sent as text cannot read a sheet",
                "send it with `flowloop submit`",
            )
        };
        let plan = Self::read(&document, rig, sheet);
        document.finish(plan)
    }

    /// The JSON Schema of a plan.
    pub fn schema() -> Shape {
        labfile::keys::file("flowloop plan", keys::plan::shape())
    }

    fn read(
        document: &Document,
        rig: impl FnOnce(&mut Table<'_>) -> Option<Arc<Rig>>,
        sheet: impl FnOnce(Item<'_>) -> Option<PointSheet>,
    ) -> Option<Self> {
        let mut root = document.root();
        let named = root.read(keys::plan::POINTS);
        let sheet = named.and_then(|item| match root.has(keys::plan::POINT.name) {
            true => item.refuse_key("the plan has [[point]] tables too", "keep one of the two"),
            false => sheet(item),
        });
        let listed = root.listed(keys::plan::POINT.name);
        let listed = match &sheet {
            Some(sheet) => Some(sheet.document.root().listed(keys::plan::POINT.name)),
            None => Some(listed).filter(|_| named.is_none()),
        };
        let rig = rig(&mut root);
        let mut plan = Self::read_tables(document, root, rig, listed);
        if let Some(PointSheet {
            document: points,
            plan_text,
        }) = sheet
        {
            document.absorb(points.into_problems());
            plan.as_mut()?.source = Document::parse(&document.source().path, plan_text)
                .map_err(|problems| document.absorb(problems))
                .ok()?
                .source();
        }
        plan
    }

    /// `listed` has the chosen points, if they could be read.
    fn read_tables<'a>(
        document: &Document,
        mut root: Table<'a>,
        rig: Option<Arc<Rig>>,
        listed: Option<Vec<Item<'a>>>,
    ) -> Option<Self> {
        let source = document.source();
        let stem = source
            .path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let name = root
            .read(keys::plan::NAME)
            .and_then(|item| item.text())
            .unwrap_or(&stem)
            .to_owned();
        root.read(keys::plan::DESCRIPTION)
            .and_then(|item| item.text());
        crate::Dataset::of_item(root.read(keys::plan::DATASET));
        let has_points = listed.is_some();
        let mut size = Size::default();
        let combinations =
            sweep::read(&mut root, listed.unwrap_or_default(), &mut size).filter(|_| has_points);
        let schedule = Schedule::read(root.read(keys::plan::SCHEDULE));
        let search = read_search(&mut root);
        let paper = (
            root.read(keys::plan::TABLE),
            root.listed(keys::plan::FIGURE.name),
        );
        let [setup, steps, teardown, analyses] = [
            keys::plan::SETUP,
            keys::plan::STEP,
            keys::plan::TEARDOWN,
            keys::plan::ANALYSIS,
        ]
        .map(|key| root.listed(key.name));
        if steps.is_empty() {
            root.refuse::<()>(
                "the plan has no steps",
                "add a [[step]] with record = { for = \"60 s\" }",
            );
        }
        size.check(&root)?;
        if let Some(extra) = analyses.get(MOST_ANALYSES) {
            return extra.refuse(
                format!("the plan has more than {MOST_ANALYSES} analyses"),
                "leave some out",
            );
        }
        let rig = rig?;
        let mut findings = Findings::new(size);

        let [setup, teardown] =
            [setup, teardown].map(|items| steps::read(&items, &rig, None, &mut findings));
        let mut combinations = combinations?;
        let search = search?;
        let passes = match &search {
            Some((search, item)) => {
                schedule.search_passes(search, *item, &mut combinations, &mut findings.size)
            }
            None => schedule.passes(combinations.len(), &root),
        };
        findings.size.check(&root)?;
        let passes = passes?;
        let points = read_points(
            &combinations,
            &steps,
            &rig,
            search.is_some(),
            &mut findings,
            &root,
        )?;
        document.absorb(std::mem::take(&mut findings.mistakes));
        let run_points = || passes.iter().map(|pass| &points[pass.point]);
        // Whoever shows the progress keeps each run's label.
        findings
            .size
            .add_bytes(run_points().map(|point| point.label.len()).sum());
        findings.size.check(&root)?;
        size::check_steps_run(run_points().map(|point| point.steps.len()).sum(), &root)?;
        // Windows are checked only against steps that could all be read.
        let recorded = analyses::Recorded::new(&points, &passes, !findings.has_mistakes);
        let requests = read_requests(&analyses, &rig, &recorded, search.as_ref(), paper);
        let mut warnings = Problems::default();
        sweep::unused(&combinations[0], &source.text)
            .chain(findings.warnings())
            .for_each(|warning| warnings.push(warning));

        let mut plan = Self {
            name,
            rig,
            warnings,
            source,
            setup,
            teardown,
            points,
            passes,
            search: search.map(|(search, _)| search),
            policy: schedule.policy,
            analyses: requests,
            answers: Vec::new(),
        };
        plan.check_as_a_whole(document);
        Some(plan)
    }

    fn check_as_a_whole(&mut self, document: &Document) {
        let (mistakes, mut warnings) = sequence::check(self);
        sequence::expiring(self, chrono::Utc::now()).for_each(|warning| warnings.push(warning));
        sequence::left_by_hand(self)
            .chain(sequence::slope_not_asked(self))
            .for_each(|warning| warnings.push(warning));
        sequence::tares_under_liquid(self).for_each(|warning| warnings.push(warning));
        for warning in self.rig.warnings() {
            warnings.push(warning);
        }
        for warning in prediction::warnings(self) {
            warnings.push(warning);
        }
        document.absorb(mistakes);
        self.warnings.absorb(warnings);
    }

    /// Each planned pass's parameters in SI, and as the plan wrote them, in running order.
    pub fn planned(&self) -> impl Iterator<Item = (&Map<String, Value>, &str)> {
        self.passes
            .iter()
            .map(|pass| &self.points[pass.point])
            .map(|point| (&point.parameters, point.label.as_str()))
    }

    /// Gives the answer to every step that asks for a typed channel, as a person would write it.
    pub fn answer(&mut self, channel: &str, text: &str) -> Result<(), AnswerError> {
        let layout = &self.rig.layout;
        let index = layout
            .channel(channel)
            .filter(|index| layout.channels[*index].is_typed());
        let typed = layout
            .channels
            .iter()
            .filter(|channel| channel.is_typed())
            .map(|channel| channel.name.as_str());
        let index = index.ok_or_else(|| {
            AnswerError::NoChannel(channel.to_owned(), labfile::suggest(channel, typed))
        })?;
        self.answers
            .push((index, typed_value(&layout.channels[index], text)?));
        Ok(())
    }

    /// The points that a pass may take.
    pub fn choices(&self, pass: usize) -> std::ops::Range<usize> {
        let own = self.passes[pass].point;
        self.search
            .as_ref()
            .map_or(own..own + 1, |search| search.points_of(pass))
    }

    /// Every step of the campaign in order. A search is taken to go from its far end to its near one.
    pub(crate) fn all_steps(&self) -> impl Iterator<Item = &Step> {
        let point = |pass: usize| {
            let back = self.search.as_ref().map_or(0, |own| {
                pass % own.runs * (search::VALUES - 1) / (own.runs - 1)
            });
            &self.points[self.choices(pass).end - 1 - back].steps
        };
        self.setup
            .iter()
            .chain((0..self.passes.len()).flat_map(point))
            .chain(&self.teardown)
    }
}

/// The analyses, against which the search's goal and the paper's table and figures are checked.
fn read_requests(
    items: &[Item<'_>],
    rig: &Rig,
    recorded: &analyses::Recorded<'_>,
    search: Option<&(Search, Item<'_>)>,
    (table, figures): (Option<Item<'_>>, Vec<Item<'_>>),
) -> Vec<Request> {
    let mut requests: Vec<Request> = items
        .iter()
        .filter_map(|item| analyses::read(*item, rig, recorded))
        .collect();
    let are_known = requests.len() == items.len();
    if let Some((search, item)) = search.filter(|_| are_known) {
        search.check_analyses(*item, &requests);
    }
    let known = paper::Known {
        rig,
        parameters: recorded.parameters(),
        analyses: &requests,
    };
    paper::Paper::read(table, &figures, Some(&known).filter(|_| are_known));
    requests.extend(recorded.typed_afterwards(rig));
    requests
}

/// Gives `Some(None)` if the plan has no search, and `None` for a mistake.
fn read_search<'a>(root: &mut Table<'a>) -> Option<Option<(Search, Item<'a>)>> {
    match root.named(keys::plan::SEARCH.name)[..] {
        [] => Some(None),
        [item] => Search::read(item).map(|search| Some((search, item))),
        [_, second, ..] => {
            second.refuse_key("a plan searches over one name", "put the others in [sweep]")
        }
    }
}

/// Reads the steps with each combination of the values.
fn read_points<'a>(
    combinations: &[Vec<sweep::Parameter<'a>>],
    steps: &[Item<'a>],
    rig: &Rig,
    is_search: bool,
    findings: &mut Findings,
    root: &Table<'_>,
) -> Option<Vec<Point>> {
    let mut points: Vec<Point> = Vec::new();
    for parameters in combinations {
        let written = Written(
            parameters
                .iter()
                .map(|parameter| (parameter.name.to_owned(), parameter.text.to_string()))
                .collect(),
        );
        let label = written.label();
        if let Some(longest) = parameters
            .iter()
            .max_by_key(|parameter| parameter.text.len())
        {
            size::check_text("the list of this point's values", &label, longest.origin)?;
        }
        // A value past a limit is one mistake, although a search has many such values.
        let is_read = !(is_search && findings.has_mistakes);
        let is_open = is_search && points.len() % (search::VALUES + 1) == search::VALUES;
        points.push(Point {
            parameters: parameters
                .iter()
                .map(|parameter| (parameter.name.to_owned(), parameter.in_si()))
                .collect(),
            written,
            label,
            steps: match points.last() {
                Some(last) if is_open => last.steps.clone(),
                _ if is_read => steps::read(steps, rig, Some(parameters), findings),
                _ => Vec::new(),
            },
        });
        findings.size.check(root)?;
    }
    Some(points)
}

fn read_rig(root: &mut Table<'_>, other: Option<&Path>, document: &Document) -> Option<Rig> {
    let named = root.read(keys::plan::RIG);
    let path = match (other, named) {
        (Some(path), _) => path.to_owned(),
        (None, Some(item)) => item.path()?,
        (None, None) => {
            return root.refuse(
                "the plan names no rig",
                "add rig = \"../rigs/my-rig.toml\", or pass --rig",
            );
        }
    };
    let (rig, problems) = Rig::inspect(&path);
    let sound = problems.is_empty();
    document.absorb(problems);
    if sound
        && rig
            .as_ref()
            .is_some_and(|rig| rig.devices.ids().all(|device| !rig.uses(device)))
    {
        document.report(
            labfile::Problem::in_file(&path, "nothing in this rig is wired to a device")
                .help("such a rig serves only to analyse files"),
        );
    }
    rig
}
