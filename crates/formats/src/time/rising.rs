//! Puts a table's times in rising order, with a time of its own for each row.

use labfile::Problem;

use super::{ADVICE, Axis, Found, Timeline, Unsettled, spread};
use crate::frame::Frame;
use crate::reader::Reader;

/// What the earlier pieces of a table showed.
#[derive(Debug, Default)]
pub(super) struct Order {
    newest_first: Option<bool>,
    /// The last row's time as it was written, and as it was taken.
    last: Option<(f64, f64)>,
    repeats: usize,
    /// The one rate that fits all the stamps that repeat, as long as there is one.
    steady: Option<Option<f64>>,
}

impl Axis {
    pub(crate) fn rising(
        &mut self,
        mut line: Timeline,
        frame: &Frame,
        found: &Found,
        reader: &mut Reader<'_>,
    ) -> Result<Timeline, Problem> {
        let order = &mut self.order;
        let count = line.seconds.len();
        let Some((first, last)) = line
            .seconds
            .first()
            .copied()
            .zip(line.seconds.last().copied())
        else {
            return Ok(line);
        };
        let falls = || count > 2 && line.seconds.is_sorted_by(|a, b| a >= b) && first > last;
        line.newest_first = *order.newest_first.get_or_insert_with(falls);
        let refuse = |reader: &Reader<'_>, row: usize, why: &str| {
            let shown = frame.fields[found.time].cells.show(row);
            frame
                .problem(reader, row, format!("the time {shown} {why}"))
                .help(ADVICE)
        };
        let out_of_order = format!(
            "is not {} than the row before",
            if line.newest_first {
                "earlier"
            } else {
                "later"
            }
        );
        let forward = if line.newest_first { -1.0 } else { 1.0 };
        let steps = || {
            line.seconds
                .windows(2)
                .map(|pair| forward * (pair[1] - pair[0]))
        };
        let repeats = steps().filter(|step| *step == 0.0).count();
        // Among plain numbers, a single repeat is a mistake and not a coarse clock.
        let coarse = line.on_a_clock || (repeats > 2 && 3 * repeats >= count);
        let from_before = order
            .last
            .map_or(1.0, |(written, _)| forward * (first - written));
        if let Some(row) = [from_before]
            .into_iter()
            .chain(steps())
            .position(|step| step < 0.0 || (step == 0.0 && !coarse))
        {
            return Err(refuse(reader, row, &out_of_order));
        }
        let repeated = steps().position(|step| step == 0.0);
        if line.newest_first {
            line.seconds.reverse();
            reader.note("the newest row comes first, so the rows were turned round".to_owned());
        }
        if let Some(before) = repeated {
            let Some((times, steady)) = spread::spread(&line.seconds) else {
                self.unsettled = Some(Unsettled::Rate);
                return Err(refuse(
                    reader,
                    before + 1,
                    "repeats, and there are too few different times to tell the rate",
                ));
            };
            let rate = steady.then(|| 1.0 / (times[1] - times[0]));
            order.steady = Some(order.steady.map_or(rate, |known| known.filter(|_| steady)));
            order.repeats += repeats;
            line.seconds = times;
        }
        // Times that were spread may reach a little into those of the piece before.
        if line.newest_first {
            line.seconds.reverse();
        }
        if let Some((_, taken)) = order.last {
            let clear = line
                .seconds
                .iter()
                .position(|t| forward * (t - taken) > 0.0)
                .unwrap_or(0);
            let step = (line.seconds[clear] - taken) / (clear + 1) as f64;
            (0..clear).for_each(|row| line.seconds[row] = taken + step * (row + 1) as f64);
        }
        order.last = Some((last, line.seconds[count - 1]));
        if line.newest_first {
            line.seconds.reverse();
        }
        Ok(line)
    }

    pub(crate) fn has_repeats(&self) -> bool {
        self.order.repeats > 0
    }

    pub(crate) fn tell_of_repeats(&self, reader: &mut Reader<'_>) {
        let how = match self.order.steady {
            None => return,
            Some(Some(rate)) => format!("they are taken as evenly spaced at {rate:.6} Hz"),
            Some(None) => "those of each stamp are spread evenly over it".to_owned(),
        };
        reader.note(format!(
            "{} rows repeat a time, so {how}; --rate overrules that",
            self.order.repeats
        ));
    }
}
