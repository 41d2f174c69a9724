//! One verdict from the evidence of every method.
//!
//! Methods that can tell a leak from other changes decide. Those that only see that something
//! changed support them. They share sensors, so their intervals are never multiplied together.

use super::{Evidence, Leak, Method, Record, Undecided};
use crate::Verdict;

/// Whose list of leaks is taken, if it has one. The first are surest of how many there are.
const DECIDING: [Method; 10] = [
    Method::Observer,
    Method::SlugFlow,
    Method::Balance,
    Method::Gradient,
    Method::Decay,
    Method::Wave,
    Method::Kalman,
    Method::Lienard,
    Method::Angle,
    Method::Acoustic,
];

/// The methods that see any leak large enough, however it opens and sounds.
const SWEEPING: [&str; 6] = [
    "observer",
    "slug-flow",
    "balance",
    "gradient",
    "angle",
    "decay",
];

pub(super) fn verdict(record: &Record, all: Vec<(Method, Evidence)>) -> Evidence {
    let of = |wanted: Method| {
        all.iter()
            .find(|(method, _)| *method == wanted)
            .map(|(_, evidence)| evidence)
    };
    // A method that assumes more counts only when the one that assumes less has declined.
    let declines = |method: Method| {
        of(method).is_none_or(|evidence| evidence.leaks.is_none() && evidence.declined)
    };
    let counts = |method: &Method| match method {
        Method::Angle => declines(Method::Gradient),
        Method::SlugFlow => declines(Method::Observer),
        Method::Decay => declines(Method::Gradient) && declines(Method::Balance),
        // In a closed line, echoes and a slow fall mislead the timing of single fronts.
        Method::Wave => of(Method::Decay).is_none_or(|decay| decay.verdict != Verdict::Leak),
        _ => true,
    };
    let deciding: Vec<&Evidence> = DECIDING.into_iter().filter(counts).filter_map(of).collect();
    let mut verdict = Evidence::new("combined");
    // These speak of the sensors. The others' notes are about their own limits, and stay with them.
    let watchful = deciding
        .iter()
        .filter(|evidence| SWEEPING.contains(&evidence.method.as_str()));
    watchful
        .flat_map(|evidence| &evidence.notes)
        .for_each(|note| verdict.note(note));
    verdict.detectable_fraction = deciding
        .iter()
        .filter(|evidence| evidence.leaks.is_some())
        .filter_map(|evidence| evidence.detectable_fraction)
        .reduce(f64::min);
    verdict.details.sections = Some(
        of(Method::Gradient)
            .and_then(|gradient| gradient.details.sections.clone())
            .unwrap_or_default(),
    );
    let slug_flow = deciding
        .iter()
        .find(|evidence| evidence.method == "slug-flow");
    verdict.details.recording_needed =
        slug_flow.and_then(|evidence| evidence.details.recording_needed.clone());

    let outcome = match deciding
        .iter()
        .find(|evidence| evidence.verdict == Verdict::Leak)
    {
        Some(lead) => Ok(leaks(lead, &deciding, &mut verdict)),
        None => none_found(record, &deciding, &mut verdict),
    };
    if !outcome.as_ref().is_ok_and(|leaks| !leaks.is_empty()) {
        for (_, evidence) in &all {
            if let Some([first, ..]) = evidence.leaks.as_deref() {
                verdict.note(format!(
                    "{} alone saw a change at {:.0} s, which is not enough to call a leak",
                    evidence.method, first.start_s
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

/// The lead's leaks, each with the narrowest position that any method gives it.
fn leaks(lead: &Evidence, deciding: &[&Evidence], verdict: &mut Evidence) -> Vec<Leak> {
    let mut leaks = lead.leaks.clone().unwrap_or_default();
    let starts: Vec<f64> = leaks.iter().map(|leak| leak.start_s).collect();
    let nearest = |start: f64| {
        (0..starts.len()).min_by(|a, b| {
            (starts[*a] - start)
                .abs()
                .total_cmp(&(starts[*b] - start).abs())
        })
    };
    for (index, leak) in leaks.iter_mut().enumerate() {
        // A method that found fewer leaks may have taken several for one.
        let whole = deciding.iter().filter_map(|evidence| {
            Some((
                evidence.method.as_str(),
                evidence
                    .leaks
                    .as_ref()
                    .filter(|leaks| leaks.len() >= starts.len())?,
            ))
        });
        let same: Vec<(&str, &Leak)> = whole
            .filter_map(|(method, own)| {
                Some((
                    method,
                    own.iter()
                        .find(|other| nearest(other.start_s) == Some(index))?,
                ))
            })
            .collect();
        leak.detected_s = same
            .iter()
            .filter_map(|(_, other)| other.detected_s)
            .reduce(f64::min);
        let placed: Vec<(&str, f64, [f64; 2])> = same
            .iter()
            .filter_map(|(method, other)| {
                Some((*method, other.position_m?, other.interval_m?.into()))
            })
            .collect();
        let Some(&(method, position, [low, high])) = placed
            .iter()
            .min_by(|a, b| (a.2[1] - a.2[0]).total_cmp(&(b.2[1] - b.2[0])))
        else {
            continue;
        };
        let mut interval = [low, high];
        for (other, at, [from, to]) in placed
            .iter()
            .filter(|(.., [from, to])| *from > high || *to < low)
        {
            interval = [interval[0].min(*from), interval[1].max(*to)];
            verdict.note(format!(
                "{method} puts a leak at {position:.1} m and {other} at {at:.1} m, so the interval spans both"
            ));
        }
        leak.position_m = Some(position);
        leak.interval_m = Some(interval.into());
        leak.reason = leak.reason.take().filter(|_| leak.flow_fraction.is_none());
    }
    if !SWEEPING.contains(&lead.method.as_str()) {
        verdict.note(format!("this rests on the {} method", lead.method));
    }
    let largest = leaks
        .iter()
        .filter_map(|leak| leak.flow_fraction)
        .fold(0.0, f64::max);
    for evidence in deciding {
        match (evidence.verdict, evidence.detectable_fraction) {
            (Verdict::NoLeak, Some(detectable)) if 2.0 * detectable < largest => {
                verdict.note(format!(
                    "{} should have seen a leak of this size and did not: check the sensors",
                    evidence.method
                ));
            }
            (Verdict::Leak, _)
                if evidence
                    .leaks
                    .as_ref()
                    .is_some_and(|leaks| leaks.len() > starts.len()) =>
            {
                verdict.note(format!(
                    "{} finds more leaks than {}",
                    evidence.method, lead.method
                ));
            }
            _ => {}
        }
    }
    leaks
}

/// "No leak" needs a method that would have seen one, and no unexplained sign of one that the balance does not rule out.
fn none_found(
    record: &Record,
    deciding: &[&Evidence],
    verdict: &mut Evidence,
) -> Result<Vec<Leak>, Undecided> {
    let clears = |method: &str| {
        deciding
            .iter()
            .any(|evidence| evidence.method == method && evidence.verdict == Verdict::NoLeak)
    };
    let reason = |evidence: &Evidence| evidence.reason.clone().unwrap_or_default();
    let is_cleared = SWEEPING.into_iter().any(clears);
    for doubter in deciding
        .iter()
        .filter(|evidence| evidence.leaks.is_none() && !evidence.declined)
    {
        let is_answered = if ["wave", "acoustic"].contains(&doubter.method.as_str()) {
            is_cleared
        } else {
            clears("balance")
        };
        if !is_answered {
            return Err(Undecided::Relayed(reason(doubter), true));
        }
        verdict.note(reason(doubter));
    }
    if is_cleared {
        return Ok(Vec::new());
    }
    // Real leaks are not always louder, so silence clears only a record that holds nothing but sound.
    let weak = if record.line.is_some() {
        "wave"
    } else {
        "acoustic"
    };
    if let Some(evidence) = deciding
        .iter()
        .find(|evidence| evidence.method == weak && evidence.verdict == Verdict::NoLeak)
    {
        for note in &evidence.notes {
            verdict.note(note);
        }
        return Ok(Vec::new());
    }
    let nearest = match &record.line {
        Some(line) if line.gas_outflow.is_some() => "observer",
        Some(_)
            if deciding
                .iter()
                .any(|evidence| evidence.method == "slug-flow" && !evidence.lacks_sensors) =>
        {
            "slug-flow"
        }
        Some(line) if line.outflow.is_some() => "balance",
        Some(_) => "gradient",
        None => "acoustic",
    };
    Err(Undecided::Relayed(
        deciding
            .iter()
            .find(|evidence| evidence.method == nearest)
            .map(|evidence| reason(evidence))
            .unwrap_or_default(),
        false,
    ))
}
