//! Times a stream by its sample count, tied to the rig's clock by when its blocks arrive.
//!
//! A block can arrive late but never early, so the least lag in each half second is close to the
//! truth. A line through those gives the stream's offset and drift. A lag that rises and stays is
//! lost frames, whether or not the driver said so.

const BUCKET: f64 = 0.5;
/// A lasting rise of the lag by more than this is a loss and not jitter.
const LOSS: f64 = 0.01;
/// Old buckets fade over this long, so that drift may change with temperature.
const MEMORY: f64 = 600.0;
/// (0.5 ms of jitter / 100 ppm of drift)²: holds the drift near zero until the data can show it.
const DRIFT_PRIOR: f64 = 25.0;

pub(super) struct Stamp {
    pub(super) t: f64,
    pub(super) first: u64,
    pub(super) rate: f64,
    pub(super) loss: Option<Loss>,
    /// The true rate, when the stream is far faster than it should be.
    pub(super) runaway: Option<f64>,
}

/// Frames that went missing after `from`.
pub(super) struct Loss {
    pub(super) from: f64,
    pub(super) frames: u64,
}

/// A weighted straight-line fit of lag against stream time.
#[derive(Default)]
struct LagLine {
    weight: f64,
    mean: [f64; 2],
    spread: f64,
    covariance: f64,
}

impl LagLine {
    fn add(&mut self, x: f64, lag: f64) {
        let keep = 1.0 - BUCKET / MEMORY;
        self.weight = keep * self.weight + 1.0;
        let step = x - self.mean[0];
        self.mean[0] += step / self.weight;
        self.mean[1] += (lag - self.mean[1]) / self.weight;
        self.spread = keep * self.spread + step * (x - self.mean[0]);
        self.covariance = keep * self.covariance + step * (lag - self.mean[1]);
    }

    fn drift(&self) -> f64 {
        self.covariance / (self.spread + DRIFT_PRIOR)
    }

    fn at(&self, x: f64) -> f64 {
        self.mean[1] + self.drift() * (x - self.mean[0])
    }
}

pub(super) struct StreamClock {
    nominal: f64,
    /// Frames so far, lost ones included.
    frames: u64,
    started: Option<f64>,
    trend: LagLine,
    /// The open bucket's start and its least lag beyond the trend.
    bucket: Option<(f64, f64)>,
    /// Closed buckets that were all late: when the first began, and each one's least lag.
    late: Option<(f64, Vec<f64>)>,
    overrun: bool,
    skipped: bool,
    /// Whether its source holds nothing back, so that a block that is very late shows a loss at once.
    pub(super) unbuffered: bool,
}

impl StreamClock {
    pub(super) fn new(nominal: f64) -> Self {
        Self {
            nominal,
            frames: 0,
            started: None,
            trend: LagLine::default(),
            bucket: None,
            late: None,
            overrun: false,
            skipped: false,
            unbuffered: false,
        }
    }

    /// The driver says that frames were lost before the next block.
    pub(super) fn overrun(&mut self) {
        self.overrun = self.started.is_some();
    }

    pub(super) fn stamp(&mut self, frames: usize, arrived: f64) -> Stamp {
        let started = *self.started.get_or_insert(arrived);
        let lag_after = |frames: u64| arrived - frames as f64 / self.nominal;
        let lag = lag_after(self.frames + frames as u64);
        // Until a bucket has closed, the least lag so far is all there is.
        if self.trend.weight == 0.0 {
            self.trend.mean[1] = if self.frames == 0 {
                lag
            } else {
                self.trend.mean[1].min(lag)
            };
        }
        let excess = lag - self.trend.at(self.seconds());
        let very_late = self.unbuffered && excess > (5.0 * LOSS).max(0.75 / self.nominal);
        let loss = if std::mem::take(&mut self.overrun) || very_late {
            Some(self.skip(self.time(), excess))
        } else {
            self.observe(arrived, excess)
        };

        let early = self.bucket.map_or(0.0, |(_, least)| least.min(0.0));
        let t = self.time() + early;
        let first = self.frames;
        self.frames += frames as u64;
        let elapsed = arrived - started;
        let runaway =
            (self.seconds() > 1.02 * elapsed + 2.0).then(|| self.frames as f64 / elapsed.max(1e-3));
        Stamp {
            t,
            first,
            rate: self.nominal / (1.0 + self.trend.drift()),
            loss,
            runaway,
        }
    }

    fn seconds(&self) -> f64 {
        self.frames as f64 / self.nominal
    }

    /// The time of the next frame.
    fn time(&self) -> f64 {
        self.seconds() + self.trend.at(self.seconds())
    }

    fn observe(&mut self, arrived: f64, excess: f64) -> Option<Loss> {
        let (opened, least) = self.bucket.map_or((arrived, excess), |(opened, least)| {
            (opened, least.min(excess))
        });
        self.bucket = Some((opened, least));
        if arrived - opened < BUCKET {
            return None;
        }
        self.bucket = None;
        // A slow stream's samples are too few in a bucket to show less than most of a period.
        let jitter = LOSS.max(0.75 / self.nominal);
        if least <= jitter {
            self.late = None;
            // A jump, or the error in a loss's estimate, moves the offset and says nothing of the drift.
            if std::mem::take(&mut self.skipped) || least < -jitter {
                self.trend.mean[1] += least;
            } else {
                self.trend
                    .add(self.seconds(), self.trend.at(self.seconds()) + least);
            }
            return None;
        }
        // The loss may lie in the bucket before, whose least lag was from before it.
        let (from, lags) = self
            .late
            .get_or_insert((opened - least - 2.0 * BUCKET, Vec::new()));
        // A backlog that is being worked off shrinks; a loss stays.
        let stays = lags
            .last()
            .is_some_and(|before| least > before - LOSS / 2.0);
        lags.push(least);
        let from = *from;
        stays.then(|| self.skip(from, least))
    }

    fn skip(&mut self, from: f64, seconds: f64) -> Loss {
        let frames = ((seconds * self.nominal).round() as u64).max(1);
        self.frames += frames;
        self.bucket = None;
        self.late = None;
        self.skipped = true;
        Loss { from, frames }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Feeds blocks of 960 frames from a card that starts at 5 s, each up to 8 ms late. `fate` gives
    /// a block's further delay, or `None` to lose it. Gives each stamp with the block's true time.
    fn stamps(
        rate: f64,
        blocks: u32,
        fate: impl Fn(u32, &mut StreamClock) -> Option<f64>,
    ) -> Vec<(Stamp, f64)> {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut clock = StreamClock::new(48e3);
        let time = |block: u32| 5.0 + f64::from(block) * 960.0 / rate;
        let stamp = |block| {
            let arrived = time(block + 1) + fate(block, &mut clock)? + rng.random_range(0.0..0.008);
            Some((clock.stamp(960, arrived), time(block)))
        };
        (0..blocks).filter_map(stamp).collect()
    }

    #[test]
    fn an_hour_at_100_ppm_stays_within_a_millisecond() {
        for rate in [48_004.8, 47_995.2] {
            let stamps = stamps(rate, 180_000, |_, _| Some(0.0));
            assert!(
                stamps[500..]
                    .iter()
                    .all(|(stamp, truth)| (stamp.t - truth).abs() < 1e-3 && stamp.loss.is_none())
            );
            assert!((stamps[179_999].0.rate - rate).abs() < 0.05);
        }
    }

    #[test]
    fn frames_that_vanish_are_a_loss_that_covers_them() {
        for told in [false, true] {
            let stamps = stamps(48e3, 2000, |block, clock| {
                if told && block == 1003 {
                    clock.overrun();
                }
                (!(1000..1003).contains(&block)).then_some(0.0)
            });
            let losses: Vec<_> = stamps
                .iter()
                .filter_map(|(stamp, _)| Some((stamp.loss.as_ref()?, stamp.t)))
                .collect();
            let [(loss, to)] = losses[..] else {
                panic!("{} losses", losses.len())
            };
            assert!(loss.frames.abs_diff(2880) < 400 && loss.from <= 25.001 && to >= 25.059);
            assert!(
                stamps[1200..]
                    .iter()
                    .all(|(stamp, truth)| (stamp.t - truth).abs() < 2e-3)
            );
        }
    }

    #[test]
    fn a_backlog_is_no_loss() {
        let held = |block: u32, _: &mut StreamClock| {
            Some(if (1000..1100).contains(&block) {
                f64::from(1100 - block) * 0.02
            } else {
                0.0
            })
        };
        assert!(
            stamps(48e3, 2000, held)
                .iter()
                .all(|(stamp, _)| stamp.loss.is_none())
        );
    }

    #[test]
    fn a_card_at_the_wrong_rate_is_noticed() {
        assert!(
            stamps(96e3, 2000, |_, _| Some(0.0))[1999]
                .0
                .runaway
                .is_some_and(|rate| (rate - 96e3).abs() < 500.0)
        );
        assert!(
            stamps(44_100.0, 2000, |_, _| Some(0.0))
                .iter()
                .any(|(stamp, _)| stamp.loss.is_some())
        );
    }
}
