//! Makes taps of the differential-pressure transmitters that are joined to a known pressure.

use crate::leak::{Differential, Line, Tap};

/// The transmitters that join nothing, or two known pressures, are left as they are.
pub(in crate::leak) fn into_taps(mut line: Line) -> Line {
    join(&mut line);
    // With no pressure to start from, the others are counted from the far end of the longest transmitter.
    let longest = line
        .differentials
        .iter()
        .max_by(|a, b| (a.to - a.from).total_cmp(&(b.to - b.from)));
    if let Some(Differential { name, to, drop, .. }) = longest
        && line.taps.is_empty()
    {
        let tap = Tap {
            name: end_name(name, *to),
            position: *to,
            pressure: drop.mapped(|_, _| 0.0),
        };
        line.taps.push(tap);
        line.pipe.outlet_pressure = None;
        join(&mut line);
    }
    line
}

fn end_name(transmitter: &str, position: f64) -> String {
    format!("{transmitter} at {position} m")
}

fn join(line: &mut Line) {
    let far_end = |line: &Line,
                   Differential {
                       name,
                       from,
                       to,
                       drop,
                   }: &Differential| {
        let tap_at = |position: f64| {
            line.taps
                .iter()
                .find(|tap| (tap.position - position).abs() < 1e-6)
        };
        let held = line
            .pipe
            .outlet_pressure
            .filter(|_| *to >= line.pipe.length);
        let (position, pressure) = match (tap_at(*from), tap_at(*to), held) {
            (None, Some(known), _) => (
                *from,
                drop.minus(&known.pressure.mapped(|_, pressure| -pressure)),
            ),
            (None, None, Some(held)) => (*from, drop.mapped(|_, drop| drop + held)),
            (Some(known), None, None) => (*to, known.pressure.minus(drop)),
            _ => return None,
        };
        Some(Tap {
            name: end_name(name, position),
            position,
            pressure,
        })
    };
    while let Some((index, tap)) = (0..line.differentials.len())
        .find_map(|i| Some((i, far_end(line, &line.differentials[i])?)))
    {
        line.differentials.remove(index);
        line.taps.push(tap);
    }
}
