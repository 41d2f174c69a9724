//! Runs a method on a record, with what several methods need worked out once.

use std::cell::OnceCell;
use std::ops::Range;

use super::caveats::{
    BY_GRADIENT, BY_PRESSURE, allow_for_clipping, allow_for_pulsation, reconcile, widen,
    within_its_model,
};
use super::prepare::pulsation::{self, Pulsation};
use super::prepare::{Prepared, chain, clipping, mismatch};
use super::{
    Balance, Evidence, Levels, Line, Method, Record, Undecided, acoustic, angle, balance, decay,
    fit, gradient, kalman, lienard, observer, pca, point, predict, screen, slug_flow, wave,
};
use crate::Verdict;

/// A record with what several methods need of it, worked out once.
pub(super) struct Case<'a> {
    pub(super) record: &'a Record<'a>,
    cleaned: Option<&'a Cleaned>,
    prepared: Option<&'a Prepared>,
    pub(super) single_phase: &'a Result<(), Undecided>,
    /// Without, and with, the times at which a temperature front was in the pipe.
    levels: [OnceCell<Result<Levels<'a>, Undecided>>; 2],
    balance: OnceCell<Result<Balance, Undecided>>,
    fit: OnceCell<Evidence>,
}

/// The line without its clipped sensors and its steady pulsation.
struct Cleaned {
    line: Line,
    /// The same, with taps made of its differential transmitters, if it has any.
    chained: Option<Line>,
    clipped: Vec<String>,
    pulsation: Option<Pulsation>,
    one_phase: Result<(), Undecided>,
}

impl Cleaned {
    fn new(mut line: Line, baseline: &Range<f64>, end: f64) -> Self {
        let windows = [baseline.clone(), baseline.end..end];
        let clipped = clipping::leave_out(&mut line, baseline);
        let no_gas = screen::no_gas(&line, &windows);
        let pulsation = no_gas
            .is_ok()
            .then(|| pulsation::take_out(&mut line, baseline, end))
            .flatten();
        let chained = (!line.differentials.is_empty()).then(|| chain::into_taps(line.clone()));
        let one_phase =
            no_gas.and_then(|()| screen::no_slugs(chained.as_ref().unwrap_or(&line), &windows));
        Self {
            line,
            chained,
            clipped,
            pulsation: pulsation.filter(|_| one_phase.is_ok()),
            one_phase,
        }
    }

    fn with_taps(&self) -> &Line {
        self.chained.as_ref().unwrap_or(&self.line)
    }
}

/// Gives `work` a way to get each method's evidence.
pub(super) fn with_cases<T>(
    record: &Record,
    work: impl FnOnce(&dyn Fn(Method) -> Evidence) -> T,
) -> T {
    let baseline = &record.baseline;
    let end = record.end;
    let cleaned = record
        .line
        .clone()
        .map(|line| Cleaned::new(line, baseline, end));
    let cleaned = cleaned.as_ref();
    let measured = cleaned.map(Cleaned::with_taps);
    let single_phase = cleaned.map_or(Ok(()), |cleaned| match cleaned.line.gas_pressure {
        Some(_) => Err(Undecided::GasLine),
        None => cleaned.one_phase.clone(),
    });
    let pulsation = cleaned.and_then(|cleaned| cleaned.pulsation);
    let mismatch = measured
        .filter(|_| single_phase.is_ok())
        .and_then(|line| mismatch::find(line, baseline));
    let pipes = measured
        .iter()
        .map(|line| &line.pipe)
        .chain(mismatch.iter().flat_map(|mismatch| &mismatch.pipes));
    let prepared: Vec<Prepared> = pipes
        .filter_map(|pipe| Some(Prepared::new(measured?, pipe, baseline, end)))
        .collect();
    let case = |prepared| Case {
        record,
        cleaned,
        prepared,
        single_phase: &single_phase,
        levels: Default::default(),
        balance: OnceCell::new(),
        fit: OnceCell::new(),
    };
    let described = case(prepared.first());
    let others = Vec::from_iter(prepared.iter().skip(1).map(Some).map(case));
    work(&|method| {
        let mut evidence = described.examine(method);
        if let Some(mismatch) = mismatch.as_ref()
            && BY_GRADIENT.contains(&method)
        {
            evidence = reconcile(
                evidence,
                others.iter().map(|other| other.examine(method)).collect(),
                mismatch.pipes[0].length,
            );
            evidence.note(&mismatch.note);
        }
        if let Some(pulsation) = pulsation {
            evidence = allow_for_pulsation(evidence, method, pulsation);
        }
        if evidence.verdict == Verdict::Leak
            && (BY_GRADIENT.contains(&method) || method == Method::Balance)
        {
            evidence = within_its_model(evidence, method, described.fit());
        }
        match cleaned.filter(|_| method != Method::Acoustic && record.channels.is_empty()) {
            Some(cleaned) => allow_for_clipping(evidence, &cleaned.clipped),
            None => evidence,
        }
    })
}

impl<'a> Case<'a> {
    pub(super) fn fit(&self) -> &Evidence {
        self.fit.get_or_init(|| {
            let mut evidence = Evidence::new(Method::Fit.name());
            let outcome = fit::examine(self, &mut evidence);
            evidence.conclude(outcome)
        })
    }

    fn examine(&self, method: Method) -> Evidence {
        let mut evidence = Evidence::new(method.name());
        let examine = match method {
            Method::Fit => return self.fit().clone(),
            Method::Gradient => gradient::examine,
            Method::Angle => angle::examine,
            Method::Balance => balance::examine,
            Method::Point => point::examine,
            Method::Wave => wave::examine,
            Method::Kalman => kalman::discrete,
            Method::KalmanContinuous => kalman::continuous,
            Method::Lienard => lienard::examine,
            Method::Pca => pca::examine,
            Method::Acoustic => acoustic::examine,
            Method::Transient => predict::examine,
            Method::Observer => observer::examine,
            Method::SlugFlow => slug_flow::examine,
            Method::Decay => decay::examine,
        };
        let mut outcome = examine(self, &mut evidence);
        if let Some(prepared) = self.prepared
            && self.single_phase.is_ok()
        {
            if BY_PRESSURE.contains(&method) && self.record.channels.is_empty() {
                outcome = prepared.fronts.allow_for(
                    &prepared.line,
                    self.record.end,
                    outcome,
                    &mut evidence,
                );
            }
            if BY_GRADIENT.contains(&method) {
                outcome
                    .iter_mut()
                    .flatten()
                    .for_each(|leak| widen(leak, prepared, &mut evidence));
            }
        }
        evidence.conclude(outcome)
    }

    /// The line with the sensors that it really has.
    pub(super) fn cleaned(&self) -> Result<&'a Line, Undecided> {
        Ok(&self.cleaned.ok_or(NO_LINE)?.line)
    }

    /// The line of liquid, with a tap at every place whose pressure is known.
    pub(super) fn measured(&self) -> Result<&'a Line, Undecided> {
        match self.cleaned.ok_or(NO_LINE)? {
            cleaned if cleaned.line.gas_pressure.is_some() => Err(Undecided::GasLine),
            cleaned => Ok(cleaned.with_taps()),
        }
    }

    /// Declines unless it carries a liquid alone, or a gas alone.
    pub(super) fn one_phase(&self) -> Result<(), Undecided> {
        self.cleaned.ok_or(NO_LINE)?.one_phase.clone()
    }

    /// Whether a pulsation is left in the pressures.
    pub(super) fn has_pulsation(&self) -> bool {
        self.cleaned
            .and_then(|cleaned| cleaned.pulsation)
            .is_some_and(|pulsation| !pulsation.is_removed)
    }

    pub(super) fn prepared(&self) -> Result<&'a Prepared, Undecided> {
        self.measured()?;
        self.prepared.ok_or(NO_LINE)
    }

    /// The prepared line's levels, if it carries liquid alone. What they leave out goes in the notes.
    pub(super) fn levels(&self, evidence: &mut Evidence) -> Result<&Levels<'a>, Undecided> {
        let levels = self.levels_of(false, evidence)?;
        self.single_phase.clone()?;
        Ok(levels)
    }

    fn levels_of(
        &self,
        with_fronts: bool,
        evidence: &mut Evidence,
    ) -> Result<&Levels<'a>, Undecided> {
        let prepared = self.prepared.ok_or(NO_LINE)?;
        let Record { baseline, end, .. } = self.record;
        let with_fronts = with_fronts && !prepared.fronts.windows.is_empty();
        let line = if with_fronts {
            &prepared.line
        } else {
            prepared.calm()
        };
        let levels =
            self.levels[usize::from(with_fronts)].get_or_init(|| Levels::new(line, baseline, *end));
        let levels = levels.as_ref().map_err(Clone::clone)?;
        self.one_phase()?;
        for note in &levels.notes {
            evidence.note(note);
        }
        Ok(levels)
    }

    pub(super) fn balance(
        &self,
        evidence: &mut Evidence,
    ) -> Result<(&Levels<'a>, &Balance), Undecided> {
        if self.cleaned()?.inflow.is_none() || self.cleaned()?.outflow.is_none() {
            return Err(balance::NO_METERS);
        }
        let levels = self.levels_of(true, evidence)?;
        let balance = self
            .balance
            .get_or_init(|| Balance::new(levels))
            .as_ref()
            .map_err(Clone::clone)?;
        evidence.detectable_fraction = Some(balance.cusum.detectable());
        Ok((levels, balance))
    }
}

const NO_LINE: Undecided = Undecided::Lacks("a rig file with [pipe], and [liquid] or [gas]");
