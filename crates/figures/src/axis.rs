//! An axis's range, and round numbers to mark on it.

#[derive(Debug, Clone, Copy)]
pub(crate) struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
}

impl Axis {
    /// Over the finite values, with a share of their span spare at each end.
    pub(crate) fn over(values: impl Iterator<Item = f64>, logarithmic: bool, margin: f64) -> Self {
        let placed = values
            .map(|value| if logarithmic { value.log10() } else { value })
            .filter(|value| value.abs() < 1e300);
        let (low, high) = placed.fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        let (low, high) = if low > high { (0.0, 1.0) } else { (low, high) };
        let flat = high - low <= 1e-9 * high.abs().max(1e-200);
        let spare = if !flat {
            margin * (high - low)
        } else if high == 0.0 {
            1.0
        } else {
            0.05 * high.abs()
        };
        Self {
            low: low - spare,
            high: high + spare,
            logarithmic,
        }
    }

    /// From 0 at its low end to 1 at its high one.
    pub(crate) fn share(self, value: f64) -> f64 {
        ((if self.logarithmic {
            value.log10()
        } else {
            value
        }) - self.low)
            / (self.high - self.low)
    }

    /// The whole multiples of each power of ten, on an axis whose ticks are such numbers.
    pub(crate) fn minor_ticks(self) -> Vec<f64> {
        if !self.logarithmic || !(0.7..12.0).contains(&(self.high - self.low)) {
            return Vec::new();
        }
        let steps = |power: i32| (1..10).map(move |factor| f64::from(factor) * 10f64.powi(power));
        let ticks = (self.low.floor() as i32..=self.high.floor() as i32).flat_map(steps);
        ticks
            .filter(|tick| (0.0..=1.0).contains(&self.share(*tick)))
            .collect()
    }

    /// Each with its label.
    pub(crate) fn ticks(self) -> Vec<(f64, String)> {
        if self.logarithmic && self.high - self.low >= 2.0 {
            let decades = (self.low - 1e-9).ceil() as i32..=(self.high + 1e-9).floor() as i32;
            return decades
                .step_by((self.high - self.low) as usize / 10 + 1)
                .map(|power| labelled(10f64.powi(power)))
                .collect();
        }
        // Even steps would crowd the high end, and leave none where the low points are.
        if self.logarithmic && self.high - self.low >= 0.7 {
            let factors: &[f64] = if self.high - self.low < 1.1 {
                &[1.0, 2.0, 3.0, 4.0, 6.0]
            } else {
                &[1.0, 2.0, 5.0]
            };
            let steps = |power: i32| factors.iter().map(move |factor| factor * 10f64.powi(power));
            let ticks = (self.low.floor() as i32..=self.high.floor() as i32).flat_map(steps);
            return ticks
                .filter(|tick| (0.0..=1.0).contains(&self.share(*tick)))
                .map(labelled)
                .collect();
        }
        let [low, high] = [self.low, self.high].map(|end| {
            if self.logarithmic {
                10f64.powf(end)
            } else {
                end
            }
        });
        let rough = (high - low) / 7.0;
        let decade = 10f64.powf(rough.log10().floor());
        let step = decade
            * [1.0, 2.0, 5.0]
                .into_iter()
                .find(|factor| factor * decade >= rough)
                .unwrap_or(10.0);
        (0..10)
            .map(|index| ((low / step).ceil() + f64::from(index)) * step)
            .take_while(|tick| *tick <= high)
            .map(labelled)
            .collect()
    }
}

fn labelled(tick: f64) -> (f64, String) {
    let round = format!("{tick:.11e}").parse().unwrap_or(tick) + 0.0;
    (
        tick,
        if round == 0.0 || (1e-4..1e8).contains(&round.abs()) {
            round.to_string()
        } else {
            format!("{round:e}")
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_for_any_range() {
        let labels = |values: &[f64], logarithmic| {
            let ticks = Axis::over(values.iter().copied(), logarithmic, 0.0).ticks();
            ticks
                .into_iter()
                .map(|(_, label)| label)
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(labels(&[-0.11, 0.35], false), "-0.1 0 0.1 0.2 0.3");
        assert_eq!(labels(&[0.0, 5.0, 24e3], true), "10 100 1000 10000");
        assert_eq!(labels(&[40.0, 1300.0], true), "50 100 200 500 1000");
        assert_eq!(labels(&[0.0, f64::NAN], false), "-1 -0.5 0 0.5 1");
    }
}
