//! Seeded records of a closed oil line with a tap at each end, at 1 Hz. Its waves are d'Alembert's, with damping.

use flowloop_analysis::{Line, Record, Tap};
use physics::{Fluid, Liquid, Pipe};

use crate::Dice;

pub(crate) const LENGTH: f64 = 12e3;
const REACHES: usize = 60;

/// `drain` is its position, the pressure that it takes each second, and when it opens. Also gives its mass flow.
pub(crate) fn record(drain: Option<[f64; 3]>, seed: u64) -> (Record<'static>, f64) {
    let mut dice = Dice::new(seed ^ 0x3C3C_0000_0000);
    let speed = 1100.0 * (1.0 + 0.01 * dice.normal());
    let travel = dice.scale(0.5, 10.0);
    let damping = dice.scale(0.003, 0.03);
    let level = dice.between(4e5, 2e6);
    let slope = dice.between(-3e4, 3e4);
    let noise = dice.scale(50.0, 300.0);
    let drift = dice.between(-3.0, 3.0);
    let step = LENGTH / REACHES as f64 / speed;
    let [position, rate, start] = drain.unwrap_or([0.0; 3]);
    // The waves that run each way. A closed end sends back what reaches it.
    let mut down = vec![0.0; REACHES];
    let mut up = vec![0.0; REACHES];
    let mut now = 0.0;
    let node = ((position / LENGTH * REACHES as f64) as usize).min(REACHES - 1);
    let mut wander = 0.0;
    let mut columns = [Vec::new(), Vec::new()];
    for t in (0..350).map(f64::from) {
        while now < t {
            now += step;
            down.rotate_right(1);
            up.rotate_left(1);
            std::mem::swap(&mut down[0], &mut up[REACHES - 1]);
            for (down, up) in down.iter_mut().zip(&mut up) {
                let friction = 0.5 * damping * step * (*down - *up);
                *down -= friction;
                *up += friction;
            }
            let taken =
                0.5 * rate * step * REACHES as f64 * ((now - start) / travel).clamp(0.0, 1.0);
            down[node] -= taken;
            up[node] -= taken;
        }
        wander += 0.03 * noise * dice.normal();
        let is_missing = dice.between(0.0, 1.0) < 0.03;
        for (end, column) in columns.iter_mut().enumerate().filter(|_| !is_missing) {
            let at = end * (REACHES - 1);
            column.push((
                t,
                level
                    + slope * end as f64
                    + drift * t
                    + wander
                    + down[at]
                    + up[at]
                    + noise * dice.normal(),
            ));
        }
    }
    let pipe = Pipe::new(LENGTH, 0.2, 0.0);
    let mass_flow = rate * pipe.area() * LENGTH / (speed * speed);
    let mut line = Line::new(pipe, Liquid::Given(Fluid::newtonian(830.0, 3e-3)), 293.0);
    let tap = |(column, position): (Vec<(f64, f64)>, f64)| Tap {
        name: format!("P{position}"),
        position,
        pressure: column.into_iter().collect(),
    };
    line.taps = columns.into_iter().zip([0.0, LENGTH]).map(tap).collect();
    line.wave_speed = Some(1100.0);
    line.wave_speed_uncertainty = Some(0.02);
    let mut record = Record::new(0.0..150.0, 350.0);
    record.line = Some(line);
    (record, mass_flow)
}
