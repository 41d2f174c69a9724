//! One verdict from the fit and from the evidence that it does not use: waves, sound, slugs, a closed line and the observer.
//!
//! None of these outvotes another. Where they contradict each other, the verdict says so, and claims only what all allow.

use super::{Evidence, Leak, Method, Record, Undecided};
use crate::{Interval, Verdict};

/// What a method's "no leak" is worth.
#[derive(Clone, Copy, PartialEq)]
enum Sight {
    /// It sees any leak that is large enough, however that opens and sounds.
    Whole,
    /// It sees only a leak that opens suddenly, or one that is loud.
    Partial,
}

/// The methods that bring evidence of their own. The others read the fit's sensors with less of its model.
const WITNESSES: [(Method, Sight); 6] = [
    (Method::Fit, Sight::Whole),
    (Method::Observer, Sight::Whole),
    (Method::SlugFlow, Sight::Whole),
    (Method::Decay, Sight::Whole),
    (Method::Wave, Sight::Partial),
    (Method::Acoustic, Sight::Partial),
];

type Witness<'a> = (&'a Evidence, Sight);

pub(super) fn verdict(record: &Record, all: Vec<(Method, Evidence)>) -> Evidence {
    let of = |wanted: Method| {
        all.iter()
            .find(|(method, _)| *method == wanted)
            .map(|(_, evidence)| evidence)
    };
    let witnesses: Vec<Witness> = WITNESSES
        .into_iter()
        .filter_map(|(method, sight)| Some((of(method)?, sight)))
        .collect();
    let mut verdict = Evidence::new("combined");
    let heard = || witnesses.iter().filter(|(evidence, _)| !evidence.declined);
    for (evidence, sight) in &witnesses {
        if *sight == Sight::Whole || evidence.verdict == Verdict::Leak {
            evidence.notes.iter().for_each(|note| verdict.note(note));
        }
    }
    let answered = heard().filter(|(evidence, _)| evidence.leaks.is_some());
    verdict.detectable_fraction = answered
        .filter_map(|(evidence, _)| evidence.detectable_fraction)
        .reduce(f64::min);
    let details = |method: Method| {
        of(method)
            .map(|evidence| evidence.details.clone())
            .unwrap_or_default()
    };
    verdict.details = details(Method::Fit);
    verdict.details.sections = Some(details(Method::Gradient).sections.unwrap_or_default());
    verdict.details.wave_speed = details(Method::Wave).wave_speed;
    let is_slug_flow_needed = of(Method::Observer).is_none_or(|observer| observer.declined);
    verdict.details.recording_needed = details(Method::SlugFlow)
        .recording_needed
        .filter(|_| is_slug_flow_needed);

    let mut outcome = if heard().any(|(evidence, _)| evidence.verdict == Verdict::Leak) {
        leaks(&witnesses, &mut verdict)
    } else {
        none_found(record, &witnesses, &mut verdict)
    };
    match &mut outcome {
        Ok(leaks) if !leaks.is_empty() => date_alarms(leaks, &all),
        _ => {
            let others = all
                .iter()
                .filter(|(method, _)| WITNESSES.iter().all(|(witness, _)| witness != method));
            let alarms = others.filter_map(|(method, evidence)| {
                Some((method.name(), evidence.leaks.as_ref()?.first()?.start_s))
            });
            let (names, starts): (Vec<&str>, Vec<f64>) = alarms.unzip();
            let who = match &names[..] {
                [] => None,
                [only] => Some(format!("{only} alone")),
                [first @ .., last] => Some(format!("{} and {last}", first.join(", "))),
            };
            if let Some((who, start)) = who.zip(starts.into_iter().reduce(f64::min)) {
                verdict.note(format!(
                    "{who} saw a change at {start:.0} s, which is not enough to call a leak"
                ));
            }
        }
    }
    verdict.methods = all
        .into_iter()
        .map(|(_, evidence)| evidence.brief())
        .collect();
    verdict.conclude(outcome)
}

/// The number of the leak that began nearest to another's start, and of those the nearest in place.
fn nearest(leaks: &[Leak], other: &Leak) -> Option<usize> {
    let apart = |leak: &Leak| {
        let distance = leak
            .position_m
            .zip(other.position_m)
            .map_or(0.0, |(a, b)| (a - b).abs());
        ((leak.start_s - other.start_s).abs(), distance)
    };
    (0..leaks.len()).min_by(|a, b| {
        apart(&leaks[*a])
            .partial_cmp(&apart(&leaks[*b]))
            .unwrap_or(std::cmp::Ordering::Equal)
    })
}

/// The fit looks back over the whole record, so a leak's alarm is the first of a method that works sample by sample.
fn date_alarms(leaks: &mut [Leak], all: &[(Method, Evidence)]) {
    let sure = all
        .iter()
        .filter(|(method, _)| !matches!(method, Method::Point | Method::Pca | Method::Transient));
    for other in sure.flat_map(|(_, evidence)| evidence.leaks.iter().flatten()) {
        if let Some(leak) = nearest(leaks, other).map(|index| &mut leaks[index]) {
            leak.detected_s = leak
                .detected_s
                .into_iter()
                .chain(other.detected_s)
                .reduce(f64::min);
        }
    }
}

/// All the leaks that any witness finds, with what the others add to each.
fn leaks(witnesses: &[Witness], verdict: &mut Evidence) -> Result<Vec<Leak>, Undecided> {
    let mut finders: Vec<(&Evidence, &[Leak], Sight)> = witnesses
        .iter()
        .filter_map(|(evidence, sight)| {
            Some((
                *evidence,
                evidence
                    .leaks
                    .as_deref()
                    .filter(|leaks| !leaks.is_empty())?,
                *sight,
            ))
        })
        .collect();
    finders.sort_by_key(|(_, leaks, _)| std::cmp::Reverse(leaks.len()));
    let (first, found, sight) = finders[0];
    let mut leaks = found.to_vec();
    for (other, own, _) in &finders[1..] {
        for leak in *own {
            // A witness that finds fewer leaks may have taken those that opened together for one.
            let index = nearest(&leaks, leak).unwrap_or(0);
            let is_alone = leaks
                .iter()
                .filter(|other| other.start_s == leaks[index].start_s)
                .count()
                == 1;
            if is_alone {
                join(
                    &mut leaks[index],
                    leak,
                    [&first.method, &other.method],
                    verdict,
                );
            }
        }
    }
    let least = |leak: &Leak| leak.flow_fraction_interval.map(|sizes| sizes.low);
    let largest = leaks.iter().filter_map(least).fold(0.0, f64::max);
    let mut denial = None;
    for (evidence, _) in witnesses.iter().filter(|(_, sight)| *sight == Sight::Whole) {
        match (evidence.verdict, evidence.detectable_fraction) {
            (Verdict::NoLeak, Some(detectable)) if detectable < largest => {
                let start = leaks[0].start_s;
                denial = Some(format!(
                    "{} finds a leak of at least {:.2} % at {start:.0} s, but {} would have seen one of {:.2} % and sees none",
                    first.method, 100.0 * largest, evidence.method, 100.0 * detectable
                ));
            }
            (Verdict::NoLeak, Some(detectable)) => verdict.note(format!(
                "{} sees no leak, so this one is smaller than {:.2} % of the flow, or it has closed again",
                evidence.method, 100.0 * detectable
            )),
            (Verdict::Inconclusive, _) if !evidence.declined => {
                verdict.note(format!("{} cannot tell: {}", evidence.method, reason(evidence)));
            }
            _ => {}
        }
    }
    if let Some(denial) = denial {
        verdict.contradictions.push(denial.clone());
        return Err(Undecided::Relayed(
            format!("the evidence contradicts itself: {denial}"),
            true,
        ));
    }
    if sight == Sight::Partial && finders.iter().all(|(.., sight)| *sight == Sight::Partial) {
        verdict.note(format!("this rests on the {} method", first.method));
    }
    Ok(leaks)
}

type Measured = Option<(f64, Interval)>;

/// The narrower of two measurements, or both if they exclude each other. Their errors may be related, so they are never multiplied.
fn narrower(first: Measured, second: Measured) -> (Measured, bool) {
    let (Some((own, a)), Some((_, b))) = (first, second) else {
        return (first.or(second), false);
    };
    let best = if a.high - a.low <= b.high - b.low {
        first
    } else {
        second
    };
    if a.low > b.high || b.low > a.high {
        let both = Interval {
            low: a.low.min(b.low),
            high: a.high.max(b.high),
        };
        return (Some((best.map_or(own, |(value, _)| value), both)), true);
    }
    (best, false)
}

fn join(leak: &mut Leak, other: &Leak, [own, second]: [&str; 2], verdict: &mut Evidence) {
    let place = |leak: &Leak| leak.position_m.zip(leak.interval_m);
    let size = |leak: &Leak| leak.flow_fraction.zip(leak.flow_fraction_interval);
    let (placed, is_contradicted) = narrower(place(leak), place(other));
    if let Some((a, b)) = leak
        .position_m
        .zip(other.position_m)
        .filter(|_| is_contradicted)
    {
        verdict.contradictions.push(format!(
            "{own} puts a leak at {a:.1} m and {second} at {b:.1} m, so the interval spans both"
        ));
    }
    let (sized, is_contradicted) = narrower(size(leak), size(other));
    if let Some((a, b)) = leak
        .flow_fraction
        .zip(other.flow_fraction)
        .filter(|_| is_contradicted)
    {
        verdict.contradictions.push(format!(
            "{own} gives a leak {:.2} % of the flow and {second} {:.2} %, so the interval spans both", 100.0 * a, 100.0 * b
        ));
    }
    if sized.map(|(size, _)| size) != leak.flow_fraction || leak.mass_flow_kg_per_s.is_none() {
        leak.mass_flow_kg_per_s = other.mass_flow_kg_per_s;
    }
    (leak.position_m, leak.interval_m) = placed.unzip();
    (leak.flow_fraction, leak.flow_fraction_interval) = sized.unzip();
    leak.reason = match (placed, sized) {
        (Some(_), Some(_)) => None,
        (None, _) => leak.reason.take().or(other.reason.clone()),
        (Some(_), None) => [&*leak, other]
            .iter()
            .find_map(|own| own.reason.clone().filter(|_| own.position_m.is_some())),
    };
}

fn reason(evidence: &Evidence) -> String {
    evidence.reason.clone().unwrap_or_default()
}

/// "No leak" needs a witness that would have seen one, and none that saw something which it cannot explain.
fn none_found(
    record: &Record,
    witnesses: &[Witness],
    verdict: &mut Evidence,
) -> Result<Vec<Leak>, Undecided> {
    let is_cleared = witnesses
        .iter()
        .any(|(evidence, sight)| *sight == Sight::Whole && evidence.verdict == Verdict::NoLeak);
    for (doubter, sight) in witnesses
        .iter()
        .filter(|(evidence, _)| evidence.leaks.is_none() && !evidence.declined)
    {
        // A wave from outside, or a louder pump, is what a change at the ends does.
        if *sight == Sight::Whole || !is_cleared {
            return Err(Undecided::Relayed(reason(doubter), true));
        }
        verdict.note(reason(doubter));
    }
    if is_cleared {
        return Ok(Vec::new());
    }
    let named = |method: Method| {
        witnesses
            .iter()
            .map(|(evidence, _)| *evidence)
            .find(|evidence| evidence.method == method.name())
    };
    // Real leaks are not always louder, so silence clears only a record that holds nothing but sound.
    let partial = named(if record.line.is_some() {
        Method::Wave
    } else {
        Method::Acoustic
    });
    if let Some(evidence) = partial.filter(|evidence| evidence.verdict == Verdict::NoLeak) {
        evidence.notes.iter().for_each(|note| verdict.note(note));
        return Ok(Vec::new());
    }
    let suited = match &record.line {
        Some(line) if line.gas_outflow.is_some() => Method::Observer,
        Some(_) if named(Method::SlugFlow).is_some_and(|evidence| !evidence.lacks_sensors) => {
            Method::SlugFlow
        }
        Some(_) => Method::Fit,
        None => Method::Acoustic,
    };
    Err(Undecided::Relayed(
        named(suited).map(reason).unwrap_or_default(),
        false,
    ))
}
