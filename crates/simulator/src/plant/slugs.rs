//! Long bubbles that enter the pipe and travel down it. The liquid between two is a slug.

use std::collections::VecDeque;
use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::world::Random;

pub(super) struct Bubbles {
    /// Tail to nose, the newest first.
    bubbles: VecDeque<Range<f64>>,
    /// How far through its cycle the inlet is: a bubble first, and then a slug.
    phase: f64,
    /// This cycle's length and its slug's share, each over the usual.
    stretch: [f64; 2],
    in_bubble: bool,
    pub(super) slugs_entered: usize,
    random: Random,
}

/// The inlet's state while gas flows.
#[derive(Clone, Copy)]
pub(super) struct Slugging {
    pub(super) frequency: f64,
    /// The share of the pipe that is slug.
    pub(super) share: f64,
}

impl Bubbles {
    pub(super) fn new(random: Random) -> Self {
        Self {
            bubbles: VecDeque::new(),
            phase: 0.0,
            stretch: [1.0; 2],
            in_bubble: false,
            slugs_entered: 0,
            random,
        }
    }

    pub(super) fn step(&mut self, dt: f64, speed: f64, slugging: Option<Slugging>, length: f64) {
        for bubble in &mut self.bubbles {
            *bubble = bubble.start + speed * dt..bubble.end + speed * dt;
        }
        let feeding = slugging.is_some_and(|Slugging { frequency, share }| {
            self.phase += dt * frequency / self.stretch[0];
            if self.phase >= 1.0 {
                self.phase = 0.0;
                // Log-normal, with a mean of 1.
                self.stretch = [0.2, 0.15].map(|sigma| {
                    (sigma * (self.random.sample::<f64, _>(StandardNormal) - sigma / 2.0)).exp()
                });
            }
            // A slug that has begun lasts to the end of its cycle, even if the pressure shortens it.
            (self.in_bubble || self.phase < 0.05)
                && self.phase < 1.0 - (share * self.stretch[1]).min(0.9)
        });
        match (self.in_bubble, feeding, self.bubbles.front_mut()) {
            (true, true, Some(bubble)) => bubble.start = 0.0,
            (_, true, _) => self.bubbles.push_front(0.0..speed * dt),
            (true, false, _) => self.slugs_entered += 1,
            (false, false, _) => {}
        }
        self.in_bubble = feeding;
        self.bubbles.pop_back_if(|bubble| bubble.start >= length);
    }

    /// The parts of the bubbles that lie in a stretch of pipe.
    pub(super) fn within(&self, from: f64, to: f64) -> impl Iterator<Item = Range<f64>> {
        self.bubbles
            .iter()
            .map(move |bubble| bubble.start.max(from)..bubble.end.min(to))
            .filter(|part| !part.is_empty())
    }

    pub(super) fn cover(&self, position: f64) -> bool {
        self.bubbles.iter().any(|bubble| bubble.contains(&position))
    }
}
