//! A paper's table as numbers: a row for each condition, with each figure's mean and uncertainty over the repeats.

mod readings;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use analysis::{mean, student, variance};
use labfile::suggest;
use physics::{Law, Predicted};
pub use readings::{ColumnUnit, law_in};
use readings::{Reading, Source};
use records::Written;
use results::flow::{Flow, State};
use results::headline::Headline;
use rig::Units;
use serde::Serialize;
use serde_json::{Map, Value, json};
use store::{Database, Listed};

use crate::campaign::SAME_FLOW;
use crate::{AnalyseError, facts};

/// In SI.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Cell {
    pub mean: Option<f64>,
    /// The half-width of the 95 % interval of the mean.
    pub u95: Option<f64>,
    pub unit: String,
    /// How many runs gave a value.
    pub n: usize,
    /// In place of a mean: each word that the runs gave, the most common first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub words: Vec<String>,
    /// Why there is no mean, or no uncertainty.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip)]
    pub shown: Option<ColumnUnit>,
}

impl Cell {
    /// The reason for an empty cell, where the results give no other.
    pub const NO_VALUE: &str = "no run of this condition gave it";
}

pub struct Row {
    pub parameters: Value,
    pub written: Written,
    /// What sets it apart, where the parameters do not: its plan, its slope, its fluids or its file.
    pub apart: Vec<String>,
    pub runs: Vec<i64>,
    /// Those of its runs that have a doubt.
    pub doubted: Vec<i64>,
    pub simulated: bool,
    pub cells: Vec<Cell>,
    flows: Vec<Flow>,
}

impl Row {
    /// The mean over its runs: where a quantity was measured, or else at the pressure of the conditions.
    pub fn state(&self, what: Option<Predicted>) -> Option<State> {
        let of = |flow: &Flow| what.map_or(flow.state, |what| flow.state_for(what));
        State::mean(self.flows.iter().map(of))
    }
}

pub struct Table {
    pub names: Vec<String>,
    pub rows: Vec<Row>,
    /// The runs that did not complete, or that are excluded.
    pub left_out: Vec<i64>,
    pub units: Units,
}

fn cell(readings: &[&Reading], reason: impl FnOnce() -> Option<String>) -> Cell {
    let mut numbers = Vec::new();
    let mut counts = BTreeMap::<&str, usize>::new();
    for reading in readings {
        match reading {
            Reading::Number(number) => numbers.push(number),
            Reading::Word(word) => *counts.entry(word).or_default() += 1,
        }
    }
    let Some(first) = numbers.first() else {
        let mut words = Vec::from_iter(counts);
        words.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        return Cell {
            n: readings.len(),
            reason: readings
                .is_empty()
                .then(|| reason().unwrap_or(Cell::NO_VALUE.to_owned())),
            words: words.into_iter().map(|(word, _)| word.to_owned()).collect(),
            ..Cell::default()
        };
    };
    if numbers.iter().any(|number| number.unit.si != first.unit.si) {
        return Cell {
            reason: Some("the runs give it in units of different kinds".to_owned()),
            ..Cell::default()
        };
    }
    let values: Vec<f64> = numbers.iter().map(|number| number.si).collect();
    let count = values.len() as f64;
    // A sensor's error is the same in every repeat, so it does not average out.
    let stated = numbers.iter().map(|number| number.stated).sum::<f64>() / count;
    // Counts can be equal by chance, though each is uncertain by part of a slug at either end.
    let least = first.resolution.powi(2) / 6.0;
    let scatter = || match student(count - 1.0) * (variance(&values).max(least) / count).sqrt() {
        rounding if rounding < 1e-9 * mean(&values).abs() => 0.0,
        scatter => scatter,
    };
    Cell {
        mean: Some(mean(&values)),
        u95: (values.len() > 1).then(|| scatter().hypot(stated)),
        unit: first.unit.si.clone(),
        n: values.len(),
        words: Vec::new(),
        reason: (values.len() == 1).then(|| "an uncertainty needs two runs or more".to_owned()),
        shown: Some(first.unit.clone()),
    }
}

/// Whether two runs with the same parameters are repeats. With no parameters, their flows or their plan must show that.
fn are_repeats(first: &Source<'_>, second: &Source<'_>) -> bool {
    let states = first
        .flow()
        .zip(second.flow())
        .map(|(a, b)| (a.state, b.state));
    let is_same = |a: f64, b: f64| (a - b).abs() <= SAME_FLOW * a.abs().max(b.abs()) + 1e-3;
    let (own, other) = (&first.listed.run, &second.listed.run);
    let is_planned =
        !own.written.0.is_empty() || (own.campaign == other.campaign && own.repeat != other.repeat);
    match states {
        Some((a, b)) if !is_planned => {
            a.is_on_the_line_of(&b)
                && is_same(a.liquid_m_per_s, b.liquid_m_per_s)
                && is_same(a.gas_m_per_s, b.gas_m_per_s)
        }
        Some((a, b)) => a.is_on_the_line_of(&b),
        None => is_planned,
    }
}

/// In the order of their parameters.
fn conditions<'a, 'b>(sources: &'b [Source<'a>]) -> Vec<Vec<&'b Source<'a>>> {
    let mut groups: Vec<Vec<&Source>> = Vec::new();
    let mut alike = HashMap::<String, Vec<usize>>::new();
    for source in sources {
        let run = &source.listed.run;
        // 2 m/s and 2 kg/s are one number in SI.
        let kind = |(name, text): &(String, String)| match text.parse::<physics::Quantity>() {
            Ok(own) => format!("{name} {:.9e} {:?}", own.si(), own.unit.dimension()),
            Err(_) => format!("{name} {text}"),
        };
        let plan = Some(&run.plan).filter(|_| !run.written.0.is_empty());
        let key = json!([
            BTreeSet::from_iter(run.written.0.iter().map(kind)),
            plan,
            run.simulated
        ]);
        let known = alike.entry(key.to_string()).or_default();
        match known
            .iter()
            .find(|group| are_repeats(groups[**group][0], source))
        {
            Some(group) => groups[*group].push(source),
            None => {
                known.push(groups.len());
                groups.push(vec![source]);
            }
        }
    }
    let order = |group: &[&Source<'_>]| -> Vec<f64> {
        let values = group[0]
            .listed
            .run
            .parameters
            .as_object()
            .into_iter()
            .flat_map(Map::values);
        values.map(|value| value.as_f64().unwrap_or(0.0)).collect()
    };
    groups.sort_by(|a, b| {
        order(a)
            .partial_cmp(&order(b))
            .unwrap_or(std::cmp::Ordering::Equal)
    });
    groups
}

/// What a group has in each respect in which groups with the same parameters can differ.
fn aspects(group: &[&Source<'_>]) -> [String; 4] {
    let run = &group[0].listed.run;
    let state = group[0].flow().map(|flow| flow.state);
    [
        if run.written.0.is_empty() && !run.label.is_empty() {
            let more = group
                .iter()
                .filter(|own| own.listed.run.label != run.label)
                .count();
            run.label.clone() + if more > 0 { " and others" } else { "" }
        } else {
            run.plan.clone()
        },
        if run.simulated {
            "simulated"
        } else {
            "measured"
        }
        .to_owned(),
        state.map_or(String::new(), |state| {
            format!("{:.1}°", state.inclination_deg + 0.0)
        }),
        state.map_or(String::new(), |state| {
            format!(
                "{:.4} m bore, {:.2e} Pa s",
                state.diameter_m, state.liquid_viscosity_pa_s
            )
        }),
    ]
}

impl Table {
    /// Of those of these runs that count. With no names, it has the main figures that they give.
    pub fn of(
        database: &Database,
        runs: Vec<Listed>,
        names: &[&str],
        units: Units,
    ) -> Result<Self, AnalyseError> {
        let (counted, left_out): (Vec<Listed>, Vec<Listed>) =
            runs.into_iter().partition(|own| own.run.counts());
        let sources: Vec<Source> = counted
            .into_iter()
            .map(|listed| Source::new(database, listed))
            .collect();
        if sources.is_empty() {
            return Err(AnalyseError::Selection(
                "none of these runs has completed and is not excluded".to_owned(),
            ));
        }
        let usual = usual_names(&sources);
        let is_chosen = !names.is_empty();
        let names = if is_chosen {
            names.to_vec()
        } else {
            usual.iter().map(String::as_str).collect()
        };
        let groups = conditions(&sources);
        let row = |group: &Vec<&Source>| {
            let readings: Vec<_> = group
                .iter()
                .map(|source| source.readings(&names, &units))
                .collect();
            let of_column = |(column, name): (usize, &&str)| {
                let found: Vec<&Reading> = readings
                    .iter()
                    .filter_map(|run| run[column].as_ref())
                    .collect();
                cell(&found, || {
                    group.iter().find_map(|source| source.reason(name))
                })
            };
            let runs = || group.iter().map(|source| &source.listed.run);
            let first = &group[0].listed.run;
            Row {
                parameters: first.parameters.clone(),
                written: first.written.clone(),
                apart: Vec::new(),
                runs: runs().map(|run| run.id).collect(),
                doubted: runs()
                    .filter(|run| !run.doubts.is_empty())
                    .map(|run| run.id)
                    .collect(),
                simulated: first.simulated,
                cells: names.iter().enumerate().map(of_column).collect(),
                flows: group
                    .iter()
                    .filter_map(|source| source.flow().cloned())
                    .collect(),
            }
        };
        let mut table = Self {
            rows: groups.iter().map(row).collect(),
            names: names.iter().map(ToString::to_string).collect(),
            left_out: left_out.iter().map(|listed| listed.run.id).collect(),
            units,
        };
        table.tell_apart(&groups);
        for column in (0..table.names.len()).rev() {
            if table.rows.iter().any(|row| row.cells[column].n > 0) {
                table.share_unit(column);
            } else if is_chosen {
                check_name(&table.names[column], &sources)?;
            } else {
                table.names.remove(column);
                table
                    .rows
                    .iter_mut()
                    .for_each(|row| drop(row.cells.remove(column)));
            }
        }
        Ok(table)
    }

    /// An empty cell has the unit of the others.
    fn share_unit(&mut self, column: usize) {
        let mut cells = self.rows.iter().map(|row| &row.cells[column]);
        let unit = cells
            .find(|cell| cell.mean.is_some())
            .map(|cell| cell.unit.clone());
        for row in self
            .rows
            .iter_mut()
            .filter(|row| row.cells[column].mean.is_none())
        {
            row.cells[column].unit = unit.clone().unwrap_or_default();
        }
    }

    /// Gives each row the fewest aspects that make all the rows differ.
    fn tell_apart(&mut self, groups: &[Vec<&Source<'_>>]) {
        let all: Vec<[String; 4]> = groups.iter().map(|group| aspects(group)).collect();
        let count = |rows: &[Row], more: Option<usize>| {
            let key = |(index, row): (usize, &Row)| {
                (
                    row.written.label(),
                    row.apart.clone(),
                    more.map(|aspect| &all[index][aspect]),
                )
            };
            BTreeSet::from_iter(rows.iter().enumerate().map(key)).len()
        };
        for aspect in 0..4 {
            if count(&self.rows, Some(aspect)) > count(&self.rows, None) {
                for (row, own) in self.rows.iter_mut().zip(&all) {
                    row.apart.push(own[aspect].clone());
                }
            }
        }
    }

    pub fn to_json(&self) -> Value {
        let row = |row: &Row| {
            let values: Map<_, _> = self
                .names
                .iter()
                .cloned()
                .zip(row.cells.iter().map(|cell| json!(cell)))
                .collect();
            json!({
                "parameters": row.parameters,
                "label": row.written.label(),
                "apart": row.apart,
                "runs": row.runs,
                "doubted_runs": row.doubted,
                "simulated": row.simulated,
                "values": values,
            })
        };
        json!({ "rows": self.rows.iter().map(row).collect::<Vec<_>>(), "left_out": self.left_out })
    }
}

/// The columns of a table that names none.
fn usual_names(sources: &[Source<'_>]) -> Vec<String> {
    const USUAL: [&str; 12] = [
        "flow.liquid_velocity",
        "flow.gas_velocity",
        "flow.gradient",
        "flow.friction_factor",
        "flow.holdup",
        "flow.pattern",
        "slugs.frequency",
        "slugs.velocity",
        "slugs.length",
        "leak.position",
        "leak.size",
        "spectrum.overall_db",
    ];
    let has_gas = sources
        .iter()
        .filter_map(Source::flow)
        .any(|flow| flow.state.gas_m_per_s > 0.0);
    let has_flow = sources.iter().any(|source| source.flow().is_some());
    let all = sources.iter().flat_map(|source| facts(&source.listed));
    let others = all.filter_map(|(name, fact)| match fact {
        crate::Fact::Own(..) => Some(name.into_owned()),
        crate::Fact::Mean(_) if !has_flow => Some(name.into_owned()),
        _ => None,
    });
    let usual = USUAL
        .into_iter()
        .filter(|name| has_gas || *name != "flow.gas_velocity");
    usual
        .map(str::to_owned)
        .chain(BTreeSet::from_iter(others))
        .collect()
}

/// A column with no value in it is a mistake, unless it is a figure of an analysis that these runs have.
fn check_name(name: &str, sources: &[Source<'_>]) -> Result<(), AnalyseError> {
    let term = law_in(name).map_or(name, |(law, _)| law.of.term());
    let kind = term.split('.').next().unwrap_or_default();
    let briefs = || {
        sources
            .iter()
            .flat_map(|source| &source.listed.briefs)
            .filter(|brief| brief.kind() == kind)
    };
    let has_failed = || briefs().all(|brief| matches!(brief, results::Brief::Failed { .. }));
    let is_null = |brief: &results::Brief| matches!(brief, results::Brief::Own(_, values) if values.keys().any(|key| name == format!("{kind}.{key}")));
    let has_analysis = briefs().next().is_some();
    let why = match Headline::named(term) {
        Some(_) if kind == "flow" || has_analysis => return Ok(()),
        Some(_) => format!(
            "{name} needs a {kind} analysis, and these runs have none; add one with `flowloop analyze {kind} RUN --store`"
        ),
        None if has_analysis && (has_failed() || briefs().any(is_null)) => return Ok(()),
        None => {
            let facts = sources
                .iter()
                .flat_map(|source| facts(&source.listed))
                .map(|(name, _)| name.into_owned());
            let terms = Headline::terms().map(|(term, _)| term.to_owned());
            let laws = Law::all().map(|law| format!("{}.{}", law.of.term(), law.key));
            let known: BTreeSet<String> = facts
                .chain(terms)
                .chain(laws)
                .chain(sources[0].means())
                .collect();
            format!(
                "no run has \"{name}\"; {}",
                suggest(name, known.iter().map(String::as_str))
            )
        }
    };
    Err(AnalyseError::Selection(why))
}
