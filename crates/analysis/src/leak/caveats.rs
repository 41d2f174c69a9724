//! The papers' methods know less of the line than the fit does, so their answers are widened or withdrawn for what they
//! leave out.

use super::details::CauseKind;
use super::prepare::Prepared;
use super::prepare::pulsation::Pulsation;
use super::{Evidence, Leak, Method, Undecided};
use crate::numeric::extent;
use crate::{Interval, Verdict};

/// The methods that place a leak by where the gradient changes.
pub(super) const BY_GRADIENT: [Method; 5] = [
    Method::Gradient,
    Method::Angle,
    Method::Kalman,
    Method::KalmanContinuous,
    Method::Lienard,
];
/// The methods that find one by the pressures alone.
pub(super) const BY_PRESSURE: [Method; 5] = [
    Method::Gradient,
    Method::Angle,
    Method::Point,
    Method::Pca,
    Method::Transient,
];

/// The papers' methods take any change for one leak that opens in a step. Where the fit shows another cause, they have no answer.
pub(super) fn within_its_model(mut evidence: Evidence, method: Method, fit: &Evidence) -> Evidence {
    /// In seconds, between two methods' starts of one change.
    const SAME_TIME: f64 = 45.0;
    let is_too_small = |leak: &Leak| {
        let sizes = fit
            .leaks
            .iter()
            .flatten()
            .filter_map(|leak| leak.flow_fraction_interval);
        leak.flow_fraction_interval
            .is_some_and(|own| sizes.into_iter().all(|fitted| own.high < fitted.low))
    };
    let changes = fit
        .details
        .changes
        .iter()
        .flatten()
        .filter(|change| change.explained);
    for (change, cause) in changes.filter_map(|change| Some((change, change.rivals.first()?))) {
        let is_meant = |leak: &&mut Leak| {
            (leak.start_s - change.start_s).abs() < SAME_TIME
                || (change.gradual && leak.start_s > change.start_s)
        };
        let mut meant: Vec<&mut Leak> = evidence
            .leaks
            .iter_mut()
            .flatten()
            .filter(is_meant)
            .collect();
        let Some(start) = meant.first().map(|leak| leak.start_s) else {
            continue;
        };
        let is_growing = change.gradual && cause.kind == CauseKind::Leak;
        let unknown = match cause.kind {
            _ if fit.verdict == Verdict::NoLeak => cause.text.as_str(),
            CauseKind::TwoLeaks if method != Method::Balance => cause.text.as_str(),
            _ if is_growing && meant.len() > 1 => "a leak that grows slowly",
            _ => {
                for leak in meant
                    .iter_mut()
                    .filter(|leak| is_growing && is_too_small(leak))
                {
                    (
                        leak.flow_fraction,
                        leak.flow_fraction_interval,
                        leak.mass_flow_kg_per_s,
                    ) = (None, None, None);
                    leak.reason = Some(
                        "it grows slowly, and this method sizes only a leak that opens in a step"
                            .to_owned(),
                    );
                }
                continue;
            }
        };
        return evidence.conclude(Err(Undecided::NotModelled(start, unknown.to_owned())));
    }
    evidence
}

pub(super) fn allow_for_clipping(mut evidence: Evidence, clipped: &[String]) -> Evidence {
    for name in clipped {
        evidence.note(format!(
            "{name} is left out: it kept one value for too long, so its signal is clipped or frozen"
        ));
    }
    match clipped.first() {
        Some(name) if evidence.method == Method::Fit.name() && evidence.lacks_sensors => {
            evidence.conclude(Err(Undecided::Clipped(name.clone())))
        }
        _ => evidence,
    }
}

/// One answer that holds for the pipe as described, and for each other pipe that would explain the baseline.
pub(super) fn reconcile(described: Evidence, others: Vec<Evidence>, length: f64) -> Evidence {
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

pub(super) fn allow_for_pulsation(
    mut evidence: Evidence,
    method: Method,
    Pulsation { period, is_removed }: Pulsation,
) -> Evidence {
    let is_affected = BY_GRADIENT.contains(&method) || BY_PRESSURE.contains(&method);
    if is_removed && (is_affected || method == Method::Fit) {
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
    } else if is_affected {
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

/// For the errors that no averaging removes: in the pipe's description, in the friction law, in what is left of a
/// temperature front, and in the pressure that is regained past the leak.
pub(super) fn widen(leak: &mut Leak, prepared: &Prepared, evidence: &mut Evidence) {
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
