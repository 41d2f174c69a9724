//! From an alarm to one leak's position, size and gas fraction.

use super::adaption::adapt;
use super::alarm::{Alarm, Balance};
use super::baseline::Observer;
use super::fit::{Fit, fit};
use super::guess::{GAS, GRADIENT, Guess, MIDDLE, OF_LEAK, OF_LINE, PLACE, SIZE, SLIP, TILT};
use crate::leak::details::Estimate;
use crate::numeric::mean;

/// The first and the longest window on which a leak is placed, in transits.
const WINDOWS: [f64; 2] = [3.0, 12.0];

pub(super) struct Located {
    /// The fit that placed the leak, and the one that sized it if the record goes on beyond that.
    pub(super) placed: Fit,
    pub(super) sized: Option<Fit>,
    /// Whether the fraction wave had passed the outlet by the end of that.
    pub(super) fraction_seen: bool,
    pub(super) track: Vec<Estimate>,
    /// The positions by the waves' timing, and by the adaption laws if they settled.
    pub(super) by_waves: f64,
    pub(super) by_adaption: Option<f64>,
    pub(super) restarts: usize,
    /// The block from which the next change is looked for.
    pub(super) watch_from: usize,
}

impl Observer {
    pub(super) fn position(&self, place: f64) -> f64 {
        self.readings.origin + place * self.readings.pipe.length
    }

    fn estimate(&self, fit: &Fit, until: usize) -> Estimate {
        let last = &fit.blocks[fit.blocks.len().saturating_sub(self.transits(1.0))..];
        let [gas, liquid] =
            [0, 1].map(|k| mean(&last.iter().map(|block| block.lost[k]).collect::<Vec<_>>()));
        Estimate {
            time_s: self.readings.time(until as f64),
            position_m: self.position(fit.guess[fit.guess.newest(PLACE)]),
            gas_kg_per_s: gas,
            liquid_kg_per_s: liquid,
        }
    }

    /// The first and the last block at which the newest leak's fraction wave may reach the outlet: (3.9).
    /// It runs no faster than the gas did, and no slower than the liquid that the leak leaves.
    fn fraction_wave(&self, guess: &Guess) -> [usize; 2] {
        let way = (1.0 - guess[guess.newest(PLACE)]) * self.readings.pipe.length;
        let [gas, liquid] = self.middle.velocities;
        let speeds = [gas, liquid * (1.0 - guess[guess.newest(SIZE)]).max(0.1)];
        speeds
            .map(|speed| (guess[guess.newest(MIDDLE)] + way / speed / self.readings.block) as usize)
    }

    /// The block at which something else happens, or the record's end.
    fn next_change(&self, guess: &Guess, from: usize) -> usize {
        let blocks = self.replay(guess, self.readings.raw.len());
        let balance = Balance::new(self, guess, &blocks);
        let onsets = [1.0, -1.0]
            .into_iter()
            .filter_map(|sign| balance.alarm(from, sign))
            .map(|alarm| alarm.onset as usize);
        onsets.fold(blocks.len(), usize::min).max(from)
    }
}

/// `None` if the model breaks down.
pub(super) fn locate(observer: &Observer, mut guess: Guess, alarm: &Alarm) -> Option<Located> {
    let count = observer.readings.raw.len();
    guess.open(
        alarm.loss.max(1e-3),
        alarm.place,
        alarm.onset.max(1.0),
        observer.gas_share(),
    );
    let place = guess.newest(PLACE);
    let own: Vec<usize> = (0..OF_LEAK).map(|part| guess.newest(part)).collect();
    let free: Vec<usize> = (0..OF_LINE).chain(own.iter().copied()).collect();
    let onset = alarm.onset as usize;
    let watch_from = (onset + observer.transits(WINDOWS[0]))
        .max(alarm.block + observer.transits(2.0))
        .min(count);
    let mut until = watch_from;

    // The waves place a sudden leak best, and the adaption laws one that opens slowly.
    let mut adapted = guess.clone();
    let adaptions = adapt(observer, &mut adapted, until);
    let by_adaption = adaptions.map(|_| observer.position(adapted[place]));
    let misfit = |fit: &Fit| {
        fit.blocks
            .iter()
            .map(|block| block.errors[0].powi(2) + block.errors[1].powi(2))
            .sum::<f64>()
    };
    let starts = [guess, adapted]
        .into_iter()
        .filter_map(|start| fit(observer, start, &own[..GAS], until));
    let first = starts.min_by(|a, b| misfit(a).total_cmp(&misfit(b)))?;
    let mut best = fit(observer, first.guess, &free, until)?;
    let mut restarts = adaptions.unwrap_or(0) + first.restarts + best.restarts;
    let mut track = vec![observer.estimate(&best, until)];

    // The grid smears the fraction wave, so the window ends well before it is due.
    let longest = observer
        .transits(WINDOWS[1])
        .min(observer.fraction_wave(&best.guess)[0].saturating_sub(onset) * 2 / 3);
    let longer = (onset + longest).min(observer.next_change(&best.guess, watch_from));
    if longer > until + observer.transits(1.0)
        && let Some(next) = fit(observer, best.guess.clone(), &free, longer)
    {
        until = longer;
        restarts += next.restarts;
        best = next;
        track.push(observer.estimate(&best, until));
    }

    // Until the fraction wave arrives, gas and liquid leaks of one volume look nearly alike. So the rest of the
    // record is searched for the gas fraction, with the position held (5.3).
    let passed = observer.fraction_wave(&best.guess)[1];
    let end = (passed + (2 * passed.saturating_sub(onset)).max(observer.transits(24.0)))
        .min(observer.next_change(&best.guess, watch_from));
    let searched = [own[SIZE], own[GAS], GRADIENT, TILT, SLIP];
    let sized = (end > until + observer.transits(1.0))
        .then(|| fit(observer, best.guess.clone(), &searched, end))
        .flatten();
    if let Some(sized) = &sized {
        until = end;
        restarts += sized.restarts;
        track.push(observer.estimate(sized, end));
    }
    let by_waves = observer.position(alarm.place);
    Some(Located {
        placed: best,
        sized,
        fraction_seen: until > passed,
        track,
        by_waves,
        by_adaption,
        restarts,
        watch_from,
    })
}
