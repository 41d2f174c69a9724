//! The pressures that go with the present flows: friction, fittings, the liquid's weight and its velocity head.

use physics::{Fluid, GRAVITY, Pipe, Reach};

use super::Orifice;
use super::slugs::Bubbles;

/// The share of the pipe that is liquid under a bubble.
pub(super) const FILM: f64 = 0.5;

/// A reach that ends at any leak in it.
struct Piece {
    reach: Reach,
    bore: Pipe,
    /// In a slug and under a bubble: friction's gradient, and what the fitting loses.
    gradients: [f64; 2],
    fitting: [f64; 2],
    /// What is left of a slug's length.
    shorter: f64,
    /// The liquid's superficial velocity head, and how far it falls at a leak at the upstream end.
    head: f64,
    head_lost: f64,
}

pub(super) struct Steady {
    pipe: Pipe,
    pieces: Vec<Piece>,
    density: f64,
}

impl Steady {
    pub(super) fn new(pipe: &Pipe, leaks: &[Orifice]) -> Self {
        let mut ends: Vec<f64> = leaks
            .iter()
            .map(|leak| leak.position)
            .chain([0.0, pipe.length])
            .collect();
        ends.sort_by(f64::total_cmp);
        let piece = |reach: Reach| Piece {
            reach,
            bore: pipe.of_bore(reach.diameter),
            gradients: [0.0; 2],
            fitting: [0.0; 2],
            shorter: 1.0,
            head: 0.0,
            head_lost: 0.0,
        };
        let pieces = ends
            .windows(2)
            .flat_map(|pair| pipe.reaches(pair[0], pair[1]))
            .map(piece)
            .collect();
        Self {
            pipe: pipe.clone(),
            pieces,
            density: 0.0,
        }
    }

    /// `liquid` and `in_slugs` are volume flows at the inlet: the liquid's own, and that at which a slug moves.
    pub(super) fn update(&mut self, fluid: Fluid, liquid: f64, in_slugs: f64, leaks: &[Orifice]) {
        self.density = fluid.density;
        let mut arriving = liquid;
        for piece in &mut self.pieces {
            let area = piece.reach.area();
            let before = leaks
                .iter()
                .filter(|leak| leak.position <= piece.reach.from);
            let lost = (before.map(|leak| leak.flow).sum::<f64>() / fluid.density).min(liquid);
            let [slug, film] = [in_slugs - lost, liquid - lost].map(|flow| flow / area);
            // Less liquid makes shorter slugs. They keep their length here, so their gradient is lowered as much.
            let shorter = if slug > 0.0 {
                (liquid - lost) / liquid * in_slugs / (in_slugs - lost)
            } else {
                1.0
            }
            .min(1.0);
            // The film under a bubble is taken to lose a fifth of what the liquid alone would.
            let both = |of: &dyn Fn(f64) -> f64| [shorter * of(slug), 0.2 * of(film)];
            piece.gradients = both(&|velocity| piece.bore.gradient(fluid, velocity));
            piece.fitting = both(&|velocity| piece.reach.fitting_loss(fluid.density, velocity));
            piece.shorter = shorter;
            piece.head = 0.5 * fluid.density * film * film;
            piece.head_lost = 0.5
                * fluid.density
                * (std::mem::replace(&mut arriving, liquid - lost) / area).powi(2)
                - piece.head;
        }
    }

    /// Gauge: the outlet's pressure, and all that is lost on the way there.
    pub(super) fn pressure(&self, position: f64, bubbles: &Bubbles) -> f64 {
        let between = |from: f64, to: f64| {
            self.pipe.equivalent_length_beyond(from) - self.pipe.equivalent_length_beyond(to)
        };
        let beyond = &self.pieces[self
            .pieces
            .partition_point(|piece| piece.reach.to <= position)..];
        let of_piece = |Piece {
                            reach,
                            gradients: [full, film],
                            fitting,
                            shorter,
                            head_lost,
                            ..
                        }: &Piece| {
            let from = reach.from.max(position);
            let parts = bubbles
                .within(from, reach.to)
                .map(|part| (between(part.start, part.end), part.end - part.start));
            let (rubbing, hollow) =
                parts.fold((0.0, 0.0), |sums, part| (sums.0 + part.0, sums.1 + part.1));
            let liquid =
                FILM * (reach.to - from) + (1.0 - FILM) * shorter * (reach.to - from - hollow);
            let weight = self.density * GRAVITY * reach.rise / (reach.to - reach.from) * liquid;
            let local = if reach.k > 0.0 {
                fitting[usize::from(bubbles.cover(reach.to))]
            } else {
                0.0
            };
            let not_regained = if reach.from > position {
                head_lost * (1.0 - self.pipe.pressure_recovery.unwrap_or(0.0))
            } else {
                0.0
            };
            full * (between(from, reach.to) - rubbing)
                + film * rubbing
                + weight
                + local
                + not_regained
        };
        let bernoulli = beyond
            .first()
            .zip(beyond.last())
            .map_or(0.0, |(here, outlet)| outlet.head - here.head);
        self.pipe.outlet_pressure.unwrap_or(0.0)
            + beyond.iter().map(of_piece).sum::<f64>()
            + bernoulli
    }
}
