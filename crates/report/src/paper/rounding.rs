//! A mean, rounded to its uncertainty.

use crate::view::figures;

/// The uncertainty keeps two significant figures, and the mean as many decimals (GUM, 7.2.6). With none, the mean keeps four.
pub(super) fn rounded(mean: f64, uncertainty: Option<f64>) -> (String, Option<String>) {
    let Some(uncertainty) = uncertainty.filter(|size| *size > 0.0 && size.is_finite()) else {
        let plain = if mean.fract() == 0.0 && mean.abs() < 1e4 {
            format!("{}", mean + 0.0)
        } else {
            figures(mean, 4)
        };
        return (plain, uncertainty.map(|_| "0".to_owned()));
    };
    let two_figures = format!("{uncertainty:.1e}");
    let power = two_figures
        .split_once('e')
        .and_then(|(_, power)| power.parse::<i32>().ok())
        .unwrap_or(0);
    let step = 10f64.powi(power - 1);
    let decimals = (1 - power).max(0) as usize;
    let text = |value: f64| format!("{:.decimals$}", (value / step).round() * step + 0.0);
    (
        text(mean),
        Some(text(two_figures.parse().unwrap_or(uncertainty))),
    )
}

pub(crate) fn with_uncertainty(mean: f64, uncertainty: Option<f64>) -> String {
    match rounded(mean, uncertainty) {
        (mean, Some(uncertainty)) => format!("{mean} ± {uncertainty}"),
        (mean, None) => mean,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_ends_at_the_second_figure_of_its_uncertainty() {
        for (mean, uncertainty, expected) in [
            (10.057_62, Some(0.027), "10.058 0.027"),
            (12_345.6, Some(432.0), "12350 430"),
            (1.2345, Some(0.0996), "1.23 0.10"),
            (-0.001, Some(1.5), "0.0 1.5"),
            (7.0, Some(0.0), "7 0"),
            (0.123_456, None, "0.1235 "),
        ] {
            let (mean, uncertainty) = rounded(mean, uncertainty);
            assert_eq!(
                format!("{mean} {}", uncertainty.unwrap_or_default()),
                expected
            );
        }
    }
}
