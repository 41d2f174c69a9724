//! The seven columns of the glycerol data set (Noguera Polania 2021, section 2.2): the time, the
//! inlet's mass flow and five pressures, every 100 ms.

use store::StoredChannel;

use super::Gridded;
use crate::DatasetError;
use crate::export::job::{Job, OpenRun};
use crate::export::table::{Field, Kind, time_field};
use crate::export::units::Shown;

const RATE: f64 = 10.0;
const TAPS: usize = 5;

pub(in crate::export) fn table<'a>(
    job: &'a Job<'a>,
    run: &'a OpenRun,
) -> Result<Gridded<'a>, DatasetError> {
    // From the inlet on, and then those whose place is not known.
    let along = |unit: &str| {
        let is_plain = |channel: &&StoredChannel| {
            let info = &channel.info;
            info.unit == unit
                && info.quantity != "sound"
                && info.calibration["difference"].is_null()
                && !run.site(channel).is_some_and(|site| site.gas)
        };
        let mut channels: Vec<&StoredChannel> = run.channels.iter().filter(is_plain).collect();
        let place = |channel: &StoredChannel| {
            run.site(channel)
                .and_then(|site| site.position)
                .unwrap_or(f64::MAX)
        };
        channels.sort_by(|a, b| place(a).total_cmp(&place(b)));
        channels
    };
    let flows = along("kg/s");
    let taps = along("Pa");
    if taps.is_empty() {
        return Err(DatasetError::Unfit(
            run.run.id,
            "has no pressure with a known unit, which the glycerol layout needs",
        ));
    }
    let pressures = (0..TAPS).map(|tap| {
        (
            format!("Pressure {}", tap + 1),
            "Pa",
            taps.get(tap).copied(),
        )
    });
    let columns: Vec<_> = [("Mass Flow".to_owned(), "kg/s", flows.first().copied())]
        .into_iter()
        .chain(pressures)
        .collect();
    let source =
        |channel: Option<&'a StoredChannel>| channel.map_or("empty", |channel| &channel.info.name);
    let told: Vec<String> = columns
        .iter()
        .map(|(name, _, channel)| format!("{name} is {}", source(*channel)))
        .collect();
    job.note(format!("{}; other channels are left out", told.join(", ")));
    let column = |(name, unit, channel): (String, &str, Option<&'a StoredChannel>)| {
        (
            Field::new(
                &name,
                unit,
                Kind::Resampled,
                &channel.map_or(String::new(), |channel| run.describe(channel)),
            ),
            channel.map(|channel| (channel, Shown::stored(unit))),
        )
    };
    Gridded::new(
        job,
        run,
        RATE,
        Field {
            name: "Time".to_owned(),
            ..time_field()
        },
        columns.into_iter().map(column).collect(),
    )
}
