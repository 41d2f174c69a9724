//! The adaption laws for a leak's position and size, restarted over one window (Hodne 2008, 2.5 and 3.5).
//!
//! (2.102) and (2.103) move each by the waves that leave the line, with gains found by trial. Here the gains
//! come from the steady balances between two ends that reflect nothing. With the waves e₀ and e₁ as shares of the
//! flow, a leak q at the share x of the length, and r the friction's slope over the waves' impedance:
//!
//! ```text
//! δq = -(e₀ + e₁)        δx = (e₀ - e₁ + r e₀ + r (1 - x) δq) / (r q)
//! ```

use super::baseline::Observer;
use super::guess::{Guess, PLACE, SIZE};
use super::replay::Replay;

const MOST_RESTARTS: usize = 12;

/// Adapts the newest leak on the blocks before `until`, and gives how many restarts that took if it settled.
pub(super) fn adapt(observer: &Observer, guess: &mut Guess, until: usize) -> Option<usize> {
    let size = guess.newest(SIZE);
    let place = guess.newest(PLACE);
    let start = guess.start(guess.closings.len() - 1);
    let mut before = Replay::new(observer, guess);
    while (before.now as f64) < start.floor() {
        before.next(guess)?;
    }
    // Friction goes with about the square of the flow.
    let slope = 2.0 * observer.drop / observer.surge;
    // Adaption must be slower than the line's answer (3.6), which friction slows.
    let rate = 1.0 / (observer.transit.max(8.0) * (2.0 + slope));
    (1..=MOST_RESTARTS).find(|_| {
        let mut replay = before.clone();
        let from = [guess[size], guess[place]];
        while replay.now < until
            && let Some(block) = replay.next(guess)
        {
            // Until the waves have reached both ends, they show when the leak opened and not where it is.
            if replay.now as f64 > start + observer.transit {
                let [inlet, outlet, ..] = block.errors;
                let further = (inlet - outlet
                    + slope * (inlet + (1.0 - guess[place]) * block.loss()))
                    / (slope * guess[size]);
                let moved = [
                    guess[size] + rate * block.loss(),
                    guess[place] + rate * further * slope.min(1.0),
                ];
                guess.unknowns[size].set(moved[0]);
                guess.unknowns[place].set(moved[1]);
            }
        }
        (guess[size] / from[0] - 1.0).abs() < 0.005 && (guess[place] - from[1]).abs() < 0.002
    })
}
