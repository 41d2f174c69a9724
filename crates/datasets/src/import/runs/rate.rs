//! A channel's rate, from the times of its samples.

/// The rate that evenly spaced samples have, however their times were rounded. For others it is that of the median
/// step, and for a lone sample it is zero.
pub(super) fn rate(times: &[f64]) -> f64 {
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let Some(middle) = steps.len().checked_sub(1).map(|last| last / 2) else {
        return 0.0;
    };
    let usual = *steps.select_nth_unstable_by(middle, f64::total_cmp).1;
    let unbroken = times
        .chunk_by(|a, b| (0.5 * usual..1.5 * usual).contains(&(b - a)))
        .max_by_key(|times| times.len());
    let Some(even @ [first, .., last]) = unbroken else {
        return 0.0;
    };
    let period = (last - first) / (even.len() - 1) as f64;
    let furthest = even
        .iter()
        .enumerate()
        .map(|(step, t)| (t - first - step as f64 * period).abs())
        .fold(0.0, f64::max);
    if furthest > 0.2 * period || even.len() < times.len().min(10) {
        return roundest(usual, 5e-6).unwrap_or(usual.recip());
    }
    roundest(
        period,
        (2.0 * furthest + 4.0 * f64::EPSILON * last) / (last - first),
    )
    .unwrap_or(period.recip())
}

fn rounded(number: f64, figures: usize) -> f64 {
    format!("{number:.*e}", figures - 1)
        .parse()
        .unwrap_or(number)
}

/// The rate that is written with fewest figures, as a rate or as a period, within a share of this period's.
fn roundest(period: f64, within: f64) -> Option<f64> {
    let candidates = (1..=15).flat_map(|figures| {
        [
            rounded(period.recip(), figures),
            rounded(period, figures).recip(),
        ]
    });
    candidates
        .into_iter()
        .find(|rate| (rate * period - 1.0).abs() <= within)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_true_rate_comes_back_from_rounded_times() {
        for (truth, decimals) in [
            (3.0, 1e3),
            (1.0 / 60.0, 1.0),
            (48_828.125, 1e9),
            (1.0 / 0.3, 10.0),
            (1024.0, 1e4),
        ] {
            let times =
                (0..20_000).map(|row| (f64::from(row) / truth * decimals).round() / decimals);
            let with_gap: Vec<f64> = times
                .enumerate()
                .filter(|(row, _)| !(50..70).contains(row))
                .map(|(_, t)| t)
                .collect();
            assert!(
                (rate(&with_gap) / truth - 1.0).abs() < 1e-14,
                "{truth}: {}",
                rate(&with_gap)
            );
        }
        assert_eq!(
            (rate(&[4.0]), rate(&[0.0, 0.7, 1.4, 3.5, 3.6])),
            (0.0, 1.0 / 0.7)
        );
    }
}
