//! Writes a point's steps out as a flat list. A repeated group is in it as often as it may run, so its branches only
//! go forward, and it always ends.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use labfile::Place;

use super::{Action, Findings, Step};

/// The bytes that a step takes beside its words, with its entry in a table.
pub(super) const BYTES_PER_STEP: usize = 300;

/// A step of the file, read with the values that it uses. All points that have those values share it.
pub(super) struct Written {
    /// The branch that passes over it, if readings decide whether it runs.
    when: Option<Template>,
    body: Body,
    /// Its steps, with each group written out.
    pub(super) count: usize,
}

pub(super) enum Body {
    /// It does not run at these points, or it has a mistake.
    Nothing,
    Step(Template),
    Record {
        /// Its text is what follows the window's name.
        step: Template,
        name: Option<String>,
        is_refused: Cell<bool>,
    },
    /// One step of the file that takes several to carry out.
    Together(Vec<Rc<Written>>),
    Group {
        rounds: usize,
        steps: Vec<Rc<Written>>,
        /// The branch that ends it, and the step that follows if that never does.
        until: Option<Box<[Template; 2]>>,
    },
}

impl Written {
    pub(super) fn new(when: Option<Template>, body: Body) -> Self {
        let inside = match &body {
            Body::Group { rounds, steps, .. } => count(steps).saturating_mul(*rounds),
            Body::Together(steps) => count(steps),
            _ => 0,
        };
        Self {
            when,
            body,
            count: inside.saturating_add(1),
        }
    }
}

pub(super) fn count(steps: &[Rc<Written>]) -> usize {
    steps
        .iter()
        .fold(0, |sum, step| step.count.saturating_add(sum))
}

/// What a step takes from its position in the list.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Variant {
    is_conditional: bool,
    detail: Detail,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Detail {
    None,
    Branch {
        skipped: usize,
        group: Option<usize>,
    },
    /// The number of a window with no name, from 1.
    Window(usize),
}

/// Makes each variant of a step once.
pub(super) struct Template {
    action: Action,
    text: String,
    place: Place,
    made: RefCell<HashMap<Variant, Step>>,
}

impl Template {
    pub(super) fn new(action: Action, text: String, place: Place) -> Self {
        Self {
            action,
            text,
            place,
            made: RefCell::default(),
        }
    }
}

/// Gives nothing if the plan grows too large.
pub(super) fn flat(written: &[Rc<Written>], findings: &mut Findings) -> Option<Vec<Step>> {
    findings.size.add_steps(count(written))?;
    let mut list = List {
        findings,
        steps: Vec::new(),
        windows: 0,
        sure_windows: HashMap::new(),
        is_conditional: false,
        group: None,
    };
    list.add_all(written)?;
    Some(list.steps.into_iter().flatten().collect())
}

struct List<'a> {
    findings: &'a mut Findings,
    /// A branch is `None` until it is known how many steps it passes over.
    steps: Vec<Option<Step>>,
    windows: usize,
    /// Each name that is sure to be recorded, with its step's position in the file.
    sure_windows: HashMap<String, usize>,
    /// Whether a branch may pass over the next step.
    is_conditional: bool,
    /// The index of the first step of the innermost group that is being written out.
    group: Option<usize>,
}

struct OpenBranch<'a> {
    template: &'a Template,
    index: usize,
    is_conditional: bool,
}

impl List<'_> {
    fn add_all(&mut self, written: &[Rc<Written>]) -> Option<()> {
        for Written { when, body, .. } in written.iter().map(Rc::as_ref) {
            let was_conditional = self.is_conditional;
            let branch = when.as_ref().map(|when| self.open(when));
            match body {
                Body::Nothing => {}
                Body::Together(steps) => self.add_all(steps)?,
                Body::Step(step) => self.add(step, Detail::None, |_, _| {})?,
                Body::Record {
                    step,
                    name,
                    is_refused,
                } => self.add_record(step, name.as_deref(), is_refused)?,
                Body::Group {
                    rounds,
                    steps,
                    until,
                } => self.add_group(*rounds, steps, until.as_deref())?,
            }
            if let Some(branch) = branch {
                self.close(branch)?;
            }
            self.is_conditional = was_conditional;
        }
        Some(())
    }

    /// `fill` puts the variant's detail into its action and its text.
    fn step(
        &mut self,
        from: &Template,
        variant: Variant,
        fill: impl FnOnce(&mut Action, &mut String),
    ) -> Option<Step> {
        self.findings.size.add_bytes(size_of::<Step>())?;
        if let Some(step) = from.made.borrow().get(&variant) {
            return Some(step.clone());
        }
        let mut action = from.action.clone();
        let mut text = from.text.clone();
        fill(&mut action, &mut text);
        self.findings
            .size
            .add_bytes(BYTES_PER_STEP + 2 * text.len())?;
        let step = Step::new(action, text, from.place.clone(), variant.is_conditional);
        from.made.borrow_mut().insert(variant, step.clone());
        Some(step)
    }

    fn add(
        &mut self,
        from: &Template,
        detail: Detail,
        fill: impl FnOnce(&mut Action, &mut String),
    ) -> Option<()> {
        let step = self.step(
            from,
            Variant {
                is_conditional: self.is_conditional,
                detail,
            },
            fill,
        )?;
        self.steps.push(Some(step));
        Some(())
    }

    fn open<'t>(&mut self, template: &'t Template) -> OpenBranch<'t> {
        let branch = OpenBranch {
            template,
            index: self.steps.len(),
            is_conditional: self.is_conditional,
        };
        self.steps.push(None);
        self.is_conditional = true;
        branch
    }

    /// Lets a branch pass over all that has been added since.
    fn close(
        &mut self,
        OpenBranch {
            template,
            index,
            is_conditional,
        }: OpenBranch<'_>,
    ) -> Option<()> {
        let after = self.steps.len() - index - 1;
        let first = self.group;
        let variant = Variant {
            is_conditional,
            detail: Detail::Branch {
                skipped: after,
                group: first,
            },
        };
        let step = self.step(template, variant, |action, _| {
            if let Action::Branch { skipped, group, .. } = action {
                *skipped = after;
                *group = first;
            }
        })?;
        self.steps[index] = Some(step);
        Some(())
    }

    fn add_group(
        &mut self,
        rounds: usize,
        steps: &[Rc<Written>],
        until: Option<&[Template; 2]>,
    ) -> Option<()> {
        let outer = self.group.replace(self.steps.len());
        let mut branches = Vec::new();
        for _ in 0..rounds {
            self.add_all(steps)?;
            branches.extend(until.map(|[branch, _]| self.open(branch)));
        }
        if let Some([_, give_up]) = until {
            self.add(give_up, Detail::None, |_, _| {})?;
        }
        branches
            .into_iter()
            .try_for_each(|branch| self.close(branch))?;
        self.group = outer;
        Some(())
    }

    fn add_record(
        &mut self,
        step: &Template,
        name: Option<&str>,
        is_refused: &Cell<bool>,
    ) -> Option<()> {
        let number = self.windows + 1;
        let (window, detail) = match name {
            Some(name) => (name.to_owned(), Detail::None),
            None if number == 1 => ("record".to_owned(), Detail::Window(number)),
            None => (format!("record{number}"), Detail::Window(number)),
        };
        // Each round of a group gives the name to its own window, and steps with conditions may be alternatives.
        let position = step.place.position();
        if self
            .sure_windows
            .get(&window)
            .is_some_and(|earlier| *earlier != position)
        {
            self.findings.has_mistakes = true;
            if !is_refused.replace(true) {
                let problem = step
                    .place
                    .problem(format!("an earlier step records \"{window}\" already"));
                self.findings
                    .mistakes
                    .push(problem.help("give each a name of its own"));
            }
            return Some(());
        }
        self.windows = number;
        self.add(step, detail, |action, text| {
            if let Action::Record { name, .. } = action {
                name.clone_from(&window);
            }
            *text = format!("record \"{window}\" {text}");
        })?;
        if !self.is_conditional {
            self.sure_windows.insert(window, position);
        }
        Some(())
    }
}
