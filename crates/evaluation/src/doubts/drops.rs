//! Finds the one mistake that best explains why the pressure drops disagree with each other or with the flow.

use physics::{ATMOSPHERE, GRAVITY};
use results::{Doubt, DoubtKind};
use rig::Phase;

use super::gauges::{Drop, Expected, Gauge, Gauges, Meter};
use super::{Checked, rounded};

/// What one unit is of another that it is often mistaken for.
const PRESSURE_UNITS: [(f64, &str); 7] = [
    (6.895, "psi and kPa"),
    (10.0, "mbar and kPa"),
    (14.5, "bar and psi"),
    (100.0, "bar and kPa"),
    (1e3, "kPa and Pa"),
    (6895.0, "psi and Pa"),
    (1e5, "bar and Pa"),
];
const FLOW_UNITS: [(f64, &str); 4] = [
    (3.6, "L/s and m3/h"),
    (60.0, "seconds and minutes"),
    (1e3, "g and kg, or L and m3"),
    (3600.0, "seconds and hours"),
];

/// The two units whose mix-up gives a ratio, to within a share.
fn mix_up(units: &[(f64, &'static str)], ratio: f64, within: f64) -> Option<&'static str> {
    let is_near = |(factor, _): &&(f64, &str)| (ratio.ln().abs() - factor.ln()).abs() < within;
    units.iter().find(is_near).map(|(_, names)| *names)
}

fn times(ratio: f64) -> String {
    match ratio {
        0.0..0.2 if ratio > 0.0 => format!("1/{} of", rounded(ratio.recip())),
        _ => format!("{} times", rounded(ratio)),
    }
}

/// How far the drops are from each other, and from what the flow should give.
fn misfit(gauges: &Gauges<'_>, line: &Expected) -> f64 {
    let drops = gauges.drops();
    let all = line.times(&drops);
    let apart = drops.iter().map(|drop| (line.times(&[*drop]) - all).abs());
    let expected = f64::from(line.meter == Meter::ShowsFlow);
    apart.fold(0.0, f64::max) + 0.3 * (all - expected).abs()
}

/// One sensor, and the others without it.
struct Suspect<'a> {
    gauge: Gauge<'a>,
    others: Gauges<'a>,
}

impl Checked<'_> {
    /// The mean flow of a run that is not steady does not give its mean drop, so only the sensors are compared then.
    pub(super) fn drops(&self, clipped: &[&str], is_steady: bool) -> Option<Doubt> {
        let gauges = self.gauges(clipped);
        let mut line = self.expected(&gauges)?;
        if !is_steady && line.meter == Meter::ShowsFlow && line.common(&gauges.drops()).is_some() {
            return None;
        }
        if line.explains(&gauges.drops()) {
            return None;
        }
        let of_all = line
            .common(&gauges.drops())
            .map(|_| self.all_drops(&gauges, &line));
        let of_one = self.best_mend(&gauges, &line);
        match (of_one, of_all) {
            // With few taps, a swap of the two at the ends turns every drop round, as a wrong slope can.
            (Some(one), Some(all)) => {
                return Some(
                    one.kind
                        .because(format!("{}; or else {}", one.text, all.text)),
                );
            }
            (Some(doubt), None) | (None, Some(doubt)) => return Some(doubt),
            (None, None) => {}
        }
        // Two things are wrong, so the sensors are judged without the meter.
        line.meter = Meter::Missing;
        self.best_mend(&gauges, &line)
            .or_else(|| self.sections(&gauges, &line))
    }

    /// A swap or one wrong sensor, whichever leaves the drops nearer to what is expected.
    fn best_mend(&self, gauges: &Gauges<'_>, line: &Expected) -> Option<Doubt> {
        // To leave a sensor out hides part of the scatter, so that must gain more than a little.
        const FOR_LEAVING_OUT: f64 = 0.05;
        let of_one = self
            .one_sensor(gauges, line)
            .map(|(misfit, doubt)| (misfit + FOR_LEAVING_OUT, doubt));
        let mends = swapped(gauges, line).into_iter().chain(of_one);
        Some(mends.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
    }

    /// The sensor without which the others agree best, after their misfit.
    fn one_sensor(&self, gauges: &Gauges<'_>, line: &Expected) -> Option<(f64, Doubt)> {
        let taps = gauges.taps.len();
        let without = |index: usize| {
            let mut others = gauges.clone();
            let gauge = match index.checked_sub(taps) {
                None => others.taps.remove(index),
                Some(index) => others.transmitters.remove(index),
            };
            Suspect { gauge, others }
        };
        let least = if line.meter == Meter::Missing { 2 } else { 1 };
        let misfit = |suspect: &Suspect<'_>| misfit(&suspect.others, line);
        // Where all the drops agree, no one sensor is to blame.
        let suspect = (0..taps + gauges.transmitters.len())
            .filter(|_| line.common(&gauges.drops()).is_none())
            .map(without)
            .filter(|own| own.others.drops().len() >= least && line.explains(&own.others.drops()))
            .min_by(|a, b| misfit(a).total_cmp(&misfit(b)))?;
        Some((misfit(&suspect), self.blame(&suspect, line)?))
    }

    fn is_constant(&self, gauge: &Gauge<'_>) -> bool {
        let series = self.recording.series(&gauge.channel.name, self.window);
        series.is_ok_and(|series| series.values().windows(2).all(|pair| pair[0] == pair[1]))
    }

    fn blame(&self, Suspect { gauge, others }: &Suspect<'_>, line: &Expected) -> Option<Doubt> {
        /// In metres of the liquid. An impulse line is seldom higher.
        const LINE_HEIGHT: f64 = 0.6;
        let scale = line.times(&others.drops());
        let drop_of = |drop: Drop| scale * line.friction(&drop) + line.usual_weight(&drop);
        let before = others
            .taps
            .iter()
            .rfind(|tap| tap.position < gauge.position);
        let after = others.taps.iter().find(|tap| tap.position > gauge.position);
        let is_tap = gauge.channel.between.is_none();
        let expected = match (is_tap, before, after) {
            (false, ..) => drop_of(gauge.across()),
            (_, _, Some(after)) => after.reading + drop_of(gauge.up_to(after)),
            (_, before, _) => before?.reading - drop_of(before?.up_to(gauge)),
        };
        let offset = gauge.reading - expected;
        let ratio = gauge.reading / expected;
        let height = offset.abs() / (line.liquid.density * GRAVITY);
        let (kind, cause) = if let Some(units) = mix_up(&PRESSURE_UNITS, ratio, 0.06) {
            (
                DoubtKind::Scale,
                format!("its unit is likely wrong, with {units} mixed up"),
            )
        } else if is_tap && (offset.abs() / ATMOSPHERE - 1.0).abs() < 0.05 {
            (
                DoubtKind::Scale,
                "absolute and gauge pressure are likely mixed up".to_owned(),
            )
        } else if gauge.reading.abs() < gauge.allowance {
            (
                DoubtKind::Offset,
                "its line is likely shut or blocked".to_owned(),
            )
        } else if self.is_constant(gauge) && !others.taps.iter().any(|tap| self.is_constant(tap)) {
            (
                DoubtKind::Clipped,
                "it never changes, so it is likely frozen or at the end of its range".to_owned(),
            )
        } else if height < LINE_HEIGHT {
            let height = self.show(height, "m");
            let cause = format!(
                "that is {height} of the liquid, so there is likely air in its line, or else its zero or its range is wrong"
            );
            (DoubtKind::Offset, cause)
        } else {
            let cause = format!(
                "that is {} as much, so its range or unit is likely wrong",
                times(ratio)
            );
            (DoubtKind::Scale, cause.replace(" of as much", " of that"))
        };
        let at_an_end = match is_tap
            && kind != DoubtKind::Clipped
            && (before.is_none() || after.is_none())
            && (0.5..2.0).contains(&ratio)
        {
            true => {
                "; a leak, or a valve or a fitting that the rig file lacks, would look the same beside it"
            }
            false => "",
        };
        Some(kind.because(format!(
            "{} reads {}, but the other sensors imply {}; {cause}{at_an_end}",
            gauge.channel.name,
            self.show(gauge.reading, "Pa"),
            self.show(expected, "Pa"),
        )))
    }

    /// The drops agree with each other, and not with the meter.
    fn all_drops(&self, gauges: &Gauges<'_>, line: &Expected) -> Doubt {
        let whole = match &gauges.taps[..] {
            [first, .., last] => first.up_to(last),
            _ => gauges.drops()[0],
        };
        let ratio = line.times(&[whole]);
        let phase = self
            .recording
            .one_liquid(self.window)
            .ok()
            .and_then(Result::ok);
        let meters = self
            .recording
            .meters(phase.unwrap_or(Phase::Liquid))
            .unwrap_or_default();
        let meter = meters.first().map_or("the meter".to_owned(), |meter| {
            format!("the meter {}", meter.name)
        });
        if line.has_gas() {
            let (kind, cause) = match line.meter {
                Meter::ReadsZero => (
                    DoubtKind::Meter,
                    format!("{meter} reads zero, so check it first"),
                ),
                _ => (
                    DoubtKind::Friction,
                    "check the units of the pressures and the flows, and the slope".to_owned(),
                ),
            };
            return kind.because(format!(
                "the drop is {} what Lockhart-Martinelli gives for these flows; {cause}",
                times(ratio)
            ));
        }
        let (pipe, density) = (&line.pipe, line.liquid.density);
        let rest = whole.measured - line.usual_weight(&whole);
        let implied = density * pipe.flow_for(line.liquid, rest, whole.from, whole.to);
        let implies =
            (rest > 0.0).then(|| format!("the drop implies {}", self.show(implied, "kg/s")));
        let metered = density * line.velocity * pipe.area();
        let friction = match line.meter {
            Meter::ShowsFlow => line.friction(&whole).copysign(metered),
            _ => 0.0,
        };
        let head = self.static_head(line, (rest - friction) / (whole.to - whole.from));
        let reads = format!("{meter} reads {}", self.show(metered, "kg/s"));
        let of_flow = mix_up(&FLOW_UNITS, implied / metered, 0.15);
        // A wrong unit scales the weight as well as the friction.
        let whole_ratio = whole.measured / (friction + line.usual_weight(&whole));
        let of_pressures = mix_up(&PRESSURE_UNITS, whole_ratio, 0.12);
        let (kind, text) = match (line.meter, implies, head) {
            (Meter::ReadsZero, Some(implies), head) => {
                let or_else = head.map_or(String::new(), |head| format!("; if nothing does flow, {head}"));
                (DoubtKind::Meter, format!("{meter} reads zero, but {implies}{or_else}"))
            }
            (Meter::ShowsFlow, Some(implies), _) if metered < 0.0 => {
                (DoubtKind::Meter, format!("{reads}, but {implies}; it is likely fitted or set backwards"))
            }
            (Meter::ShowsFlow, implies, head) if of_flow.or(of_pressures).is_some() => {
                let meter = of_flow.zip(implies).map(|(units, implies)| format!("{reads}, but {implies}; its unit is likely wrong, with {units} mixed up"));
                let taps = of_pressures.map(|units| format!("the drop is {} what the flow should give; the unit of the pressures is likely wrong, with {units} mixed up", times(whole_ratio)));
                let causes = [meter, taps, head.filter(|_| of_flow.is_none())];
                (DoubtKind::Scale, Vec::from_iter(causes.into_iter().flatten()).join("; or else "))
            }
            (Meter::ShowsFlow, Some(implies), head) => {
                let others = format!("{reads}, but {implies}, so check the meter, the bore, the viscosity and the ranges of the pressure sensors");
                match head {
                    Some(head) => (DoubtKind::Slope, format!("{head}; or if the slope is right, {others}")),
                    None => (DoubtKind::Friction, others),
                }
            }
            (_, _, Some(head)) => (DoubtKind::Slope, head),
            (_, _, None) => (DoubtKind::Friction, "the pressure rises along the pipe; check the positions and the zeros of the sensors".to_owned()),
        };
        kind.because(text)
    }

    /// The slope that would explain an extra gradient, in words.
    fn static_head(&self, line: &Expected, extra: f64) -> Option<String> {
        let written = line.pipe.slope()?;
        let sine = written.sin() + extra / (line.liquid.density * GRAVITY);
        let inclinometer = self.layout.inclinometer(|_| true).ok().flatten();
        let [found, written] = [sine.clamp(-1.0, 1.0).asin(), written]
            .map(|slope| (10.0 * slope.to_degrees()).round() / 10.0 + 0.0);
        (sine.abs() < 1.02).then(|| {
            let source = inclinometer.map_or("the file", |channel| &channel.name);
            format!("the static head says {found}°, and {source} says {written}°")
        })
    }

    fn sections(&self, gauges: &Gauges<'_>, line: &Expected) -> Option<Doubt> {
        let mut drops = gauges.drops();
        drops.sort_by(|a, b| line.times(&[*a]).total_cmp(&line.times(&[*b])));
        let [low, high] = [drops.first()?, drops.last()?].map(|drop| {
            format!(
                "{} from {} to {}",
                self.show(drop.measured / (drop.to - drop.from), "Pa/m"),
                self.show(drop.from, "m"),
                self.show(drop.to, "m")
            )
        });
        Some(DoubtKind::Sections.because(format!(
            "the gradient is {high}, but {low}, which the rig file does not explain; look for a leak, a blockage, wrong positions, or sensors that need a tare"
        )))
    }
}

/// Two taps that have each other's readings, or a transmitter whose lines are crossed, after the misfit that is left.
fn swapped(gauges: &Gauges<'_>, line: &Expected) -> Option<(f64, Doubt)> {
    let count = gauges.taps.len();
    let pairs = (0..count).flat_map(|first| (first + 1..count).map(move |second| (first, second)));
    let of_taps = pairs.map(|(first, second)| {
        let [a, b] = [first, second].map(|index| gauges.taps[index]);
        let mut mended = gauges.clone();
        mended.taps[first].reading = b.reading;
        mended.taps[second].reading = a.reading;
        let [a, b] = [a, b].map(|tap| &tap.channel.name);
        let text = format!("{a} and {b} are likely swapped: the drops make sense only if each has the other's reading");
        (mended, text)
    });
    let of_transmitters = (0..gauges.transmitters.len()).map(|index| {
        let mut mended = gauges.clone();
        let own = &mut mended.transmitters[index];
        // Lines that are full of the liquid keep the static head from it either way.
        let is_wet = own.channel.between.is_some_and(|between| between.wet_legs);
        let Drop { from, to, .. } = own.across();
        let in_lines = f64::from(is_wet) * line.pipe.static_drop(line.liquid.density, from, to);
        own.reading = 2.0 * in_lines - own.reading;
        let text = format!(
            "the two lines of {} are likely swapped: its drop has the wrong sign",
            own.channel.name
        );
        (mended, text)
    });
    of_taps
        .chain(of_transmitters)
        .filter(|(mended, _)| line.explains(&mended.drops()))
        .map(|(mended, text)| (misfit(&mended, line), DoubtKind::Swapped.because(text)))
        .min_by(|a, b| a.0.total_cmp(&b.0))
}
