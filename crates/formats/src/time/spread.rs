//! Times for rows that share a stamp because it was cut to the minute or the second.

/// `stamps` do not fall. Gives a time for each, and whether one steady rate fits them all.
/// `None` if too few stamps differ for the rate to be told.
pub(super) fn spread(stamps: &[f64]) -> Option<(Vec<f64>, bool)> {
    let groups: Vec<&[f64]> = stamps.chunk_by(|a, b| a == b).collect();
    let [first, whole @ .., last] = &groups[..] else {
        return None;
    };
    let tick = groups
        .windows(2)
        .map(|pair| pair[1][0] - pair[0][0])
        .fold(f64::INFINITY, f64::min);
    // The first and last stamps are seldom full, so only those between tell the rate.
    let second = whole.first()?[0];
    let period = (last[0] - second) / (stamps.len() - first.len() - last.len()) as f64;
    let steady: Vec<f64> = (0..stamps.len())
        .map(|row| second + (row as f64 - first.len() as f64) * period)
        .collect();
    let fits = |(t, stamp): (&f64, &f64)| (stamp - period..stamp + tick + period).contains(t);
    if whole.len() as f64 + 0.5 > (last[0] - second) / tick && steady.iter().zip(stamps).all(fits) {
        return Some((steady, true));
    }
    let mut sizes: Vec<usize> = whole.iter().map(|group| group.len()).collect();
    let usual = *sizes.select_nth_unstable(whole.len() / 2).1;
    let mut times = Vec::with_capacity(stamps.len());
    for (index, group) in groups.iter().enumerate() {
        let joins = |other: Option<&&[f64]>| {
            other.is_some_and(|other| (other[0] - group[0]).abs() < 1.5 * tick)
        };
        let before = joins(groups.get(index.wrapping_sub(1)));
        let after = joins(groups.get(index + 1));
        // Beside a pause or an end, the rows keep the usual rate and lie towards their neighbours.
        let slots = if before && after {
            group.len()
        } else {
            group.len().max(usual)
        };
        let skipped = if after && !before {
            slots - group.len()
        } else {
            0
        };
        times.extend(
            (skipped..skipped + group.len())
                .map(|slot| group[0] + tick * slot as f64 / slots as f64),
        );
    }
    Some((times, false))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(seconds: impl Iterator<Item = u32>) -> (Vec<f64>, Vec<f64>) {
        seconds
            .map(|second| (f64::from(second), f64::from(second / 60 * 60)))
            .unzip()
    }

    #[test]
    fn the_true_times_come_back_with_or_without_a_pause() {
        let (truth, stamps) = cut(47..250);
        assert_eq!(spread(&stamps), Some((truth, true)));
        let (truth, stamps) = cut((47..250).chain(615..800));
        assert_eq!(spread(&stamps), Some((truth, false)));
        assert_eq!(spread(&cut(47..110).1), None);
    }
}
