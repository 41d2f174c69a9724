//! What a formula keeps of the past: moving windows and totals.

use crate::total::Total;
use crate::tree::Past;
use crate::window::Window;
use crate::{Bounds, Outlook};

#[derive(Debug, Clone)]
pub struct Memory {
    start: f64,
    places: Vec<Place>,
}

#[derive(Debug, Clone)]
enum Place {
    Window(Window),
    Total(Total),
}

impl Memory {
    /// For samples that come a `period` apart, in a formula that has its first value after `delay`.
    pub(crate) fn new(windows: &[Option<f64>], period: f64, delay: f64) -> Self {
        let place = |window: &Option<f64>| match *window {
            Some(length) => Place::Window(Window::new(length, period)),
            None => Place::Total(Total::new(period, delay)),
        };
        Self {
            start: 0.0,
            places: windows.iter().map(place).collect(),
        }
    }

    fn totals(&mut self) -> impl Iterator<Item = &mut Total> {
        self.places.iter_mut().filter_map(|place| match place {
            Place::Total(total) => Some(total),
            Place::Window(_) => None,
        })
    }

    /// Sets `time` and every total to zero. Means and rates go on.
    pub fn restart(&mut self, t: f64) {
        self.start = t;
        self.totals().for_each(Total::restart);
    }

    /// Lets every total go on from what it has counted, as if its gaps had added nothing and its bounds were values.
    pub fn forget_doubts(&mut self) {
        self.totals().for_each(Total::forget_doubts);
    }

    pub(crate) fn since_start(&self, t: f64) -> f64 {
        t - self.start
    }

    pub(crate) fn take(&mut self, past: Past, place: usize, t: f64, value: Bounds) -> Bounds {
        match &mut self.places[place] {
            Place::Window(window) if past == Past::Rate => {
                window.take(t, value).map_or(Bounds::NONE, Window::rate)
            }
            Place::Window(window) => window.take(t, value).map_or(Bounds::NONE, Window::mean),
            Place::Total(total) => total.take(t, value, self.start),
        }
    }

    pub(crate) fn outlook(&self, place: usize) -> Outlook {
        match &self.places[place] {
            Place::Window(_) => Outlook::default(),
            Place::Total(total) => total.outlook(),
        }
    }
}

/// A finite value within some bounds: the lower end if there is one.
pub(crate) fn anchor(bounds: Bounds) -> f64 {
    [bounds.low, bounds.high]
        .into_iter()
        .find(|end| end.is_finite())
        .unwrap_or(0.0)
}
