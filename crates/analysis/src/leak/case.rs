//! Runs a method on a record, and widens or withdraws its answer for what the method does not know of the line.

use std::cell::OnceCell;

use super::prepare::pulsation::{self, Pulsation};
use super::prepare::{Prepared, chain, mismatch};
use super::{
    Balance, Evidence, Leak, Levels, Line, Method, Record, Undecided, acoustic, angle, balance,
    decay, evidence, gradient, kalman, lienard, observer, pca, point, predict, screen, slug_flow,
    wave,
};
use crate::Interval;
use crate::numeric::{extent, mean};

/// The methods that place a leak by where the gradient changes.
const BY_GRADIENT: [Method; 5] = [
    Method::Gradient,
    Method::Angle,
    Method::Kalman,
    Method::KalmanContinuous,
    Method::Lienard,
];
/// The methods that find one by the pressures alone.
const BY_PRESSURE: [Method; 5] = [
    Method::Gradient,
    Method::Angle,
    Method::Point,
    Method::Pca,
    Method::Transient,
];

/// A record with what several methods need of it, worked out once.
pub(super) struct Case<'a> {
    pub(super) record: &'a Record<'a>,
    measured: Option<&'a Line>,
    prepared: Option<&'a Prepared>,
    pub(super) single_phase: &'a Result<(), Undecided>,
    /// Without, and with, the times at which a temperature front was in the pipe.
    levels: [OnceCell<Result<Levels<'a>, Undecided>>; 2],
    balance: OnceCell<Result<Balance, Undecided>>,
}

/// Gives `work` a way to get each method's evidence.
pub(super) fn with_cases<T>(
    record: &Record,
    work: impl FnOnce(&dyn Fn(Method) -> Evidence) -> T,
) -> T {
    let baseline = &record.baseline;
    let end = record.end;
    let mut measured = record.line.clone();
    let mut pulsation = None;
    let mut single_phase = Ok(());
    if let Some(line) = &mut measured {
        chain::into_taps(line);
        let windows = [baseline.clone(), baseline.end..end];
        single_phase = screen::no_gas(line, &windows);
        pulsation = single_phase
            .is_ok()
            .then(|| pulsation::take_out(line, baseline, end))
            .flatten();
        single_phase = single_phase.and_then(|()| screen::no_slugs(line, &windows));
    }
    let measured = measured.as_ref();
    let pulsation = pulsation.filter(|_| single_phase.is_ok());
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
        measured,
        prepared,
        single_phase: &single_phase,
        levels: Default::default(),
        balance: OnceCell::new(),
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
        match pulsation.filter(|_| BY_GRADIENT.contains(&method) || BY_PRESSURE.contains(&method)) {
            Some(pulsation) => allow_for_pulsation(evidence, method, pulsation),
            None => evidence,
        }
    })
}

/// One answer that holds for the pipe as described, and for each other pipe that would explain the baseline.
fn reconcile(described: Evidence, others: Vec<Evidence>, length: f64) -> Evidence {
    let mut all: Vec<Evidence> = std::iter::once(described).chain(others).collect();
    let counts: Vec<usize> = all
        .iter()
        .filter_map(|evidence| Some(evidence.leaks.as_ref()?.len()))
        .collect();
    // One guess at the pipe is not enough to call a leak.
    let is_lone_guess = all[0].leaks.is_none()
        && counts.iter().filter(|count| **count > 0).count() == 1
        && all.len() > 2;
    let mut evidence = all.remove(
        all.iter()
            .position(|evidence| evidence.leaks.is_some())
            .unwrap_or(0),
    );
    if is_lone_guess || (counts.contains(&0) && counts.iter().any(|count| *count > 0)) {
        return evidence.conclude(Err(Undecided::DependsOnPipe));
    }
    let hull = |own: Option<Interval>, other: Option<Interval>| {
        // The other pipes are only examples, so the interval goes a little past them.
        let past = |own: f64, other: f64| own + 1.1 * (other - own);
        let own = own?;
        let Some(other) = other else { return Some(own) };
        Some(Interval {
            low: past(own.low, other.low).min(own.low).max(0.0),
            high: past(own.high, other.high).max(own.high),
        })
    };
    for leak in evidence.leaks.iter_mut().flatten() {
        let apart = |other: &Leak| (other.start_s - leak.start_s).abs();
        let same: Vec<&Leak> = all
            .iter()
            .filter_map(|other| {
                other
                    .leaks
                    .iter()
                    .flatten()
                    .min_by(|a, b| apart(a).total_cmp(&apart(b)))
            })
            .collect();
        for other in same {
            if leak.position_m.is_none() && other.position_m.is_some() {
                leak.position_m = other.position_m;
                leak.interval_m = other.interval_m;
                leak.reason.clone_from(&other.reason);
            }
            leak.interval_m = hull(leak.interval_m, other.interval_m).map(|both| Interval {
                high: both.high.min(length),
                ..both
            });
            leak.flow_fraction_interval =
                hull(leak.flow_fraction_interval, other.flow_fraction_interval);
        }
    }
    evidence.detectable_fraction = evidence.detectable_fraction.map(|detectable_fraction| {
        all.iter()
            .filter_map(|other| other.detectable_fraction)
            .fold(detectable_fraction, f64::max)
    });
    evidence
}

fn allow_for_pulsation(
    mut evidence: Evidence,
    method: Method,
    Pulsation { period, is_removed }: Pulsation,
) -> Evidence {
    if is_removed {
        evidence.note(format!(
            "a wave with a period of {period:.1} s was taken out of the readings. It may be the pump's pulsation, \
             aliased by the polling rate"
        ));
    } else if BY_PRESSURE.contains(&method) {
        return if evidence.lacks_sensors {
            evidence
        } else {
            evidence.conclude(Err(Undecided::Pulsation))
        };
    } else {
        for leak in evidence.leaks.iter_mut().flatten() {
            leak.position_m = None;
            leak.interval_m = None;
            leak.reason = Some(
                "the pressures swing slowly, as aliased pulsation does, so they cannot place it"
                    .to_owned(),
            );
        }
    }
    evidence
}

impl<'a> Case<'a> {
    fn examine(&self, method: Method) -> Evidence {
        let mut evidence = Evidence::new(method.name());
        let examine = match method {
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
                outcome = self.allow_for_fronts(prepared, outcome, &mut evidence);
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

    fn allow_for_fronts(
        &self,
        Prepared { fronts, line, .. }: &Prepared,
        outcome: Result<Vec<Leak>, Undecided>,
        evidence: &mut Evidence,
    ) -> Result<Vec<Leak>, Undecided> {
        /// Seconds that must follow a front, for a leak that opened during it to show.
        const AFTER: f64 = 15.0;
        let doubt = Undecided::Front(fronts.time);
        let mut leaks = match outcome {
            outcome if fronts.allowance == 0.0 => return outcome,
            Err(why)
                if why.is_doubt()
                    || matches!(
                        why,
                        Undecided::ShortBaseline | Undecided::ShortTest | Undecided::Restless
                    ) =>
            {
                return Err(doubt);
            }
            outcome => outcome?,
        };
        evidence.detectable_fraction = evidence
            .detectable_fraction
            .map(|detectable_fraction| detectable_fraction.max(fronts.allowance));
        let found = leaks.len();
        let is_earlier = |leak: &Leak| {
            fronts
                .windows
                .first()
                .is_some_and(|first| leak.start_s < first.start - AFTER)
        };
        leaks.retain(|leak| {
            is_earlier(leak)
                || leak.flow_fraction_interval.is_some_and(
                    |Interval {
                         low: least,
                         high: _,
                     }| least > fronts.allowance,
                )
        });
        let is_unfinished = fronts
            .windows
            .iter()
            .any(|window| window.end + AFTER > self.record.end);
        if leaks.is_empty() && (found > 0 || is_unfinished || fronts.allowance > evidence::USELESS)
        {
            return Err(doubt);
        }
        evidence.note(format!(
            "a change of temperature passed down the pipe at about {:.0} s, and was allowed for",
            fronts.time
        ));
        for leak in &mut leaks {
            let hidden = fronts
                .windows
                .iter()
                .find(|window| (window.start - 3.0..window.end + 3.0).contains(&leak.start_s));
            if let Some((window, tap)) = hidden.zip(
                line.taps
                    .iter()
                    .min_by(|a, b| a.position.total_cmp(&b.position)),
            ) {
                // A valve opens faster than a front passes, so the steepest fall is the leak's.
                let level = |from: f64| mean(tap.pressure.during(&(from..from + 2.0)));
                let fall = |t: &f64| level(t - 2.0) - level(t + 1.0);
                let times = (0..200)
                    .map(|k| window.start + (window.end - window.start) * f64::from(k) / 200.0);
                leak.start_s = times
                    .filter(|t| fall(t).is_finite())
                    .max_by(|a, b| fall(a).total_cmp(&fall(b)))
                    .unwrap_or(leak.start_s);
            }
        }
        Ok(leaks)
    }

    /// The line as it was measured.
    pub(super) fn measured(&self) -> Result<&'a Line, Undecided> {
        self.measured.ok_or(NO_LINE)
    }

    pub(super) fn prepared(&self) -> Result<&'a Prepared, Undecided> {
        self.prepared.ok_or(NO_LINE)
    }

    /// The prepared line's levels, if it carries liquid alone. What they leave out goes in the notes.
    pub(super) fn levels(&self, evidence: &mut Evidence) -> Result<&Levels<'a>, Undecided> {
        self.levels_of(false, evidence)
    }

    fn levels_of(
        &self,
        with_fronts: bool,
        evidence: &mut Evidence,
    ) -> Result<&Levels<'a>, Undecided> {
        let prepared = self.prepared()?;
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
        self.single_phase.clone()?;
        for note in &levels.notes {
            evidence.note(note);
        }
        Ok(levels)
    }

    pub(super) fn balance(
        &self,
        evidence: &mut Evidence,
    ) -> Result<(&Levels<'a>, &Balance), Undecided> {
        if self.measured()?.inflow.is_none() || self.measured()?.outflow.is_none() {
            return Err(balance::NO_METERS);
        }
        let levels = self.levels_of(true, evidence)?;
        let balance = self
            .balance
            .get_or_init(|| Balance::new(levels))
            .as_ref()
            .map_err(Clone::clone)?;
        evidence.detectable_fraction = Some(balance.watch.detectable());
        Ok((levels, balance))
    }
}

const NO_LINE: Undecided = Undecided::Lacks("a rig file with [pipe] and [liquid]");

/// For the errors that no averaging removes: in the pipe's description, in the friction law, in what is left of a
/// temperature front, and in the pressure that is regained past the leak.
fn widen(leak: &mut Leak, prepared: &Prepared, evidence: &mut Evidence) {
    /// At 95 %: of a place as a share of the length, of a fitting's loss, and of the size.
    const ERRORS: [f64; 3] = [0.001, 0.05, 0.006];
    let pipe = &prepared.line.pipe;
    let real = &prepared.described;
    let of_front = 0.2 * prepared.fronts.allowance;
    let Some((position, Interval { low, high })) = leak.position_m.zip(leak.interval_m) else {
        return;
    };
    let beyond = |at: f64| pipe.equivalent_length_beyond(at);
    let fittings: f64 = real
        .fittings
        .iter()
        .map(|fitting| beyond(fitting.at - 0.01) - beyond(fitting.at + 0.01))
        .sum();
    let mut reach = (ERRORS[0] * pipe.length).hypot(0.5 * ERRORS[1] * fittings);
    if let Some((
        size,
        Interval {
            low: least,
            high: most,
        },
    )) = leak.flow_fraction.zip(leak.flow_fraction_interval)
    {
        reach = reach.hypot(0.25 * pipe.length * of_front / size);
        let further = of_front.hypot(ERRORS[2] * size);
        leak.flow_fraction_interval = Some(Interval {
            low: (size - (size - least).hypot(further)).max(0.0),
            high: (size + (most - size).hypot(further)).min(1.0),
        });
    }
    let [low, high] = [
        position - (position - low).hypot(reach),
        position + (high - position).hypot(reach),
    ];

    // What is not regained at the leak is a share of the velocity head there, which is another in another bore.
    let own = prepared.full_recovery(real.area());
    let share = real.pressure_recovery;
    let near = real
        .bores
        .iter()
        .filter(|bore| bore.from < high + own && low < bore.to);
    let of_bores = near.map(|bore| {
        (1.0 - share.unwrap_or(0.0))
            * (own - prepared.full_recovery(real.of_bore(bore.diameter).area()))
    });
    let (upstream, downstream) =
        extent(of_bores.chain([0.0, if share.is_none() { own } else { 0.0 }]));
    let moved = |at: f64, by: f64| {
        if by == 0.0 {
            at
        } else {
            pipe.position_with_beyond(beyond(at) - by)
        }
    };
    leak.interval_m = Some(Interval {
        low: moved(low, upstream).max(0.0),
        high: moved(high, downstream).min(pipe.length),
    });
    if share.is_none() && own > 0.015 * pipe.length {
        evidence.note(
            "the interval reaches further downstream, because pressure may recover past a leak; give \
             pressure_recovery in [pipe] if you have measured it",
        );
    }
}
