//! `[[step]]`, `[[setup]]` and `[[teardown]]`: what is done at each point.
//!
//! A condition that the point settles is applied here. A step is read once for each set of the values that it uses,
//! and [`layout`] then writes the steps out.

mod action;
mod layout;
mod measuring;
mod setting;
mod values;

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

pub use action::{
    Action, Condition, Enough, Goal, Overdue, Settle, Step, Tolerance, Until, Wanted,
};
use labfile::keys::Key;
use labfile::{Item, Place, Problem, Problems};
use layout::{BYTES_PER_STEP, Body, Template, Written};
pub(super) use measuring::PRECISION_OF;
use physics::{Dimension, Unit};
use rig::Rig;
use values::{Judged, overdue};

use crate::keys;
use crate::size::{Size, check_text};
use crate::sweep::Parameter;

/// Thirty days.
const LONGEST: f64 = 2_592_000.0;
const MOST_ROUNDS: usize = 1000;

#[derive(Clone, Copy)]
enum HowToRead {
    /// Gives its action and its words.
    Step(fn(&mut Reader<'_>, Item<'_>) -> Option<(Action, String)>),
    Set,
    Record,
    Group,
}

/// Each kind of step, and how it is read.
const KINDS: [(Key, HowToRead); 12] = [
    (keys::step::SET, HowToRead::Set),
    (
        keys::step::RAMP,
        HowToRead::Step(|reader, item| reader.ramp(item)),
    ),
    (
        keys::step::PULSE,
        HowToRead::Step(|reader, item| reader.switch(item, true)),
    ),
    (
        keys::step::TOGETHER,
        HowToRead::Step(|reader, item| reader.switch(item, false)),
    ),
    (
        keys::step::WAIT,
        HowToRead::Step(|reader, item| reader.wait(item)),
    ),
    (
        keys::step::SETTLE,
        HowToRead::Step(|reader, item| reader.settle(item.table()?)),
    ),
    (keys::step::RECORD, HowToRead::Record),
    (
        keys::step::TARE,
        HowToRead::Step(|reader, item| reader.tare(item.table()?)),
    ),
    (
        keys::step::ASK,
        HowToRead::Step(|reader, item| reader.ask(item.table()?)),
    ),
    (
        keys::step::PROMPT,
        HowToRead::Step(|reader, item| reader.prompt(item)),
    ),
    (
        keys::step::PICTURE,
        HowToRead::Step(|reader, item| reader.picture(item)),
    ),
    (keys::step::REPEAT, HowToRead::Group),
];

/// What reading a plan's steps has shown so far.
#[derive(Default)]
pub(super) struct Findings {
    warnings: Problems,
    /// Each `when`, by its position in the file, and whether it has been true or open at any point.
    conditions: BTreeMap<usize, (Place, bool)>,
    pub(super) size: Size,
    pub(super) has_mistakes: bool,
    /// Those that show only when the steps are written out.
    pub(super) mistakes: Problems,
    /// A number for each text that a parameter has had.
    numbers: HashMap<String, usize>,
    /// For each step, by its position in the file, the parameters that it names. They are counted in order of name.
    named: HashMap<usize, Vec<usize>>,
    /// Each step that has been read, by its position and the numbers of its values.
    written: HashMap<(usize, Vec<usize>), Rc<Written>>,
}

impl Findings {
    pub(super) fn new(size: Size) -> Self {
        Self {
            size,
            ..Self::default()
        }
    }

    fn number(&mut self, text: &str) -> usize {
        let next = self.numbers.len();
        *self.numbers.entry(text.to_owned()).or_insert(next)
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Problem> {
        let never =
            self.conditions
                .values()
                .filter(|(_, can_run)| !can_run)
                .map(|(place, _)| {
                    place
                .problem("this is false at every point, so its step never runs and is not checked")
                .help("correct it, or remove the step")
                });
        self.warnings.iter().cloned().chain(never)
    }
}

/// The steps that could be read. `point` is `None` outside a run.
pub(super) fn read(
    items: &[Item<'_>],
    rig: &Rig,
    point: Option<&[Parameter<'_>]>,
    findings: &mut Findings,
) -> Vec<Step> {
    let mut values: Vec<(&str, usize)> = point
        .unwrap_or_default()
        .iter()
        .map(|parameter| (parameter.name, findings.number(&parameter.text)))
        .collect();
    values.sort_unstable();
    let written = Reader {
        rig,
        point,
        values,
        findings,
    }
    .list(items);
    layout::flat(&written, findings).unwrap_or_default()
}

struct Reader<'a> {
    rig: &'a Rig,
    point: Option<&'a [Parameter<'a>]>,
    /// The point's names in order, each with its value's number.
    values: Vec<(&'a str, usize)>,
    findings: &'a mut Findings,
}

impl Reader<'_> {
    fn list(&mut self, items: &[Item<'_>]) -> Vec<Rc<Written>> {
        items.iter().map_while(|item| self.shared(*item)).collect()
    }

    /// Reads a step, unless it has been read with the same values. Gives `None` once the plan is too large.
    fn shared(&mut self, item: Item<'_>) -> Option<Rc<Written>> {
        let position = item.place().position();
        let named = self
            .findings
            .named
            .entry(position)
            .or_insert_with(|| named_in(item, &self.values));
        let key = (
            position,
            named
                .iter()
                .map(|index| self.values[*index].1)
                .collect::<Vec<_>>(),
        );
        if let Some(written) = self.findings.written.get(&key) {
            return Some(written.clone());
        }
        self.findings
            .size
            .add_bytes(BYTES_PER_STEP + size_of_val(&key.1[..]))?;
        let written = self.step(item);
        let written = Rc::new(
            self.noted(written)
                .unwrap_or_else(|| Written::new(None, Body::Nothing)),
        );
        self.findings.written.insert(key, written.clone());
        Some(written)
    }

    /// Notes that something could not be read, so that reading can go on.
    fn noted<T>(&mut self, read: Option<T>) -> Option<T> {
        self.findings.has_mistakes |= read.is_none();
        read
    }

    fn template(&mut self, action: Action, text: String, item: Item<'_>) -> Option<Template> {
        /// What a formula takes for each character, once it is parsed.
        const BYTES_PER_CHARACTER: usize = 30;
        check_text(
            "with its values filled in, the text of this step",
            &text,
            item,
        )?;
        let formula = match &action {
            Action::Until(Until { condition, .. }) | Action::Branch { condition, .. } => {
                size_of::<rig::Evaluator>() + BYTES_PER_CHARACTER * condition.text().len()
            }
            _ => 0,
        };
        self.findings.size.add_bytes(text.len() + formula)?;
        Some(Template::new(action, text, item.place()))
    }

    fn branch(&mut self, condition: Condition, truth: bool, item: Item<'_>) -> Option<Template> {
        let text = format!("check whether {}", self.filled(condition.text()));
        self.template(
            Action::Branch {
                condition,
                truth,
                skipped: 0,
                group: None,
            },
            text,
            item,
        )
    }

    fn step(&mut self, item: Item<'_>) -> Option<Written> {
        let mut table = item.table()?;
        let when = table.read(keys::step::WHEN);
        let given: Vec<_> = KINDS
            .into_iter()
            .filter_map(|(key, read)| Some((table.read(key)?, read)))
            .collect();
        let (item, reading) = match given[..] {
            [only] => only,
            [_, (second, _), ..] => {
                return second.refuse_key(
                    "a step does one thing",
                    format!("start a new [[{}]] for this", item.key()),
                );
            }
            [] if table.is_empty() || when.is_some() => {
                let kinds = KINDS.map(|(key, _)| key.name).join(", ");
                return table.refuse("this step is empty", format!("give it one of {kinds}"));
            }
            [] => return None,
        };
        // What is written counts too, since reading it takes time. A group's steps count for themselves.
        let own = if matches!(reading, HowToRead::Group) {
            None
        } else {
            Some(item)
        };
        let texts = when.into_iter().chain(own).flat_map(|item| item.texts());
        self.findings.size.add_bytes(texts.map(str::len).sum())?;
        let judged = when.and_then(|when| Some((when, self.noted(self.condition(when))?)));
        let mut branch = None;
        if let Some((when, judged)) = judged {
            let can_run = !matches!(judged, Judged::Always(false));
            self.findings
                .conditions
                .entry(when.place().position())
                .or_insert((when.place(), false))
                .1 |= can_run;
            match judged {
                Judged::Always(false) => return Some(Written::new(None, Body::Nothing)),
                Judged::Always(true) => {}
                Judged::ByReadings(condition) => {
                    branch = Some(self.branch(condition, false, when)?)
                }
            }
        }
        let body = match reading {
            HowToRead::Step(read) => {
                let (action, text) = read(self, item)?;
                Body::Step(self.template(action, text, item)?)
            }
            HowToRead::Set => self.settings(item)?,
            HowToRead::Record => {
                let (action, text, name) = self.record(item)?;
                Body::Record {
                    step: self.template(action, text, item)?,
                    name,
                    is_refused: Cell::new(false),
                }
            }
            HowToRead::Group => self.repeat(item)?,
        };
        Some(Written::new(branch, body))
    }

    /// A `set` that names outputs which a person sets becomes several steps.
    fn settings(&mut self, item: Item<'_>) -> Option<Body> {
        let parts = self.set(item.table()?)?.into_iter();
        let mut parts: Vec<Body> = parts
            .map(|(action, text)| Some(Body::Step(self.template(action, text, item)?)))
            .collect::<Option<_>>()?;
        if parts.len() == 1 {
            return parts.pop();
        }
        let steps = parts
            .into_iter()
            .map(|part| Rc::new(Written::new(None, part)))
            .collect();
        Some(Body::Together(steps))
    }

    fn repeat(&mut self, item: Item<'_>) -> Option<Body> {
        use keys::repeat::*;
        let mut table = item.table()?;
        let [steps, until, at_most, times, after] =
            [STEPS, UNTIL, AT_MOST, TIMES, ON_LIMIT].map(|key| table.read(key));
        let rounds = match (until, at_most, times) {
            (Some(_), Some(count), None) | (None, None, Some(count)) => {
                self.count(count, 1..=MOST_ROUNDS)
            }
            _ => table.refuse(
                "a group needs a bound",
                "give the keys until and at_most, or give the key times",
            ),
        };
        let rounds = self.noted(rounds).unwrap_or(1);
        let overdue = overdue(after, Overdue::Fail);
        let until = until.and_then(|until| {
            let ending = self.ending(until, rounds, overdue);
            self.noted(ending)
        });
        let steps = steps?
            .list()
            .filter(|steps| !steps.is_empty())
            .or_else(|| item.refuse("this group has no steps", "list them in steps = [...]"))?;
        self.findings
            .size
            .add_bytes(steps.len() * size_of::<Rc<Written>>())?;
        Some(Body::Group {
            rounds,
            steps: self.list(&steps),
            until,
        })
    }

    /// The branch that ends a group, and the step that gives up after its last round.
    fn ending(
        &mut self,
        until: Item<'_>,
        rounds: usize,
        overdue: Option<Overdue>,
    ) -> Option<Box<[Template; 2]>> {
        let Judged::ByReadings(condition) = self.awaited(until)? else {
            return until.refuse(
                "no reading can change this condition",
                "name a channel in it, or use times",
            );
        };
        let text = format!(
            "{} was still not true after {rounds} rounds",
            self.filled(condition.text())
        );
        Some(Box::new([
            self.branch(condition, true, until)?,
            self.template(Action::GiveUp(overdue?), text, until)?,
        ]))
    }
}

/// The indices of the values whose `$name` is somewhere in an item.
fn named_in(item: Item<'_>, values: &[(&str, usize)]) -> Vec<usize> {
    let texts: Vec<&str> = item
        .texts()
        .into_iter()
        .filter(|text| text.contains('$'))
        .collect();
    if texts.is_empty() {
        return Vec::new();
    }
    let is_named = |index: &usize| {
        let name = format!("${}", values[*index].0);
        texts.iter().any(|text| text.contains(&name))
    };
    (0..values.len()).filter(is_named).collect()
}

fn seconds(time: f64) -> String {
    Unit::si(Dimension::TIME).show(time)
}
