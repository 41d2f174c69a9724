//! A run as a NetCDF-4 file, by the CF conventions.

use std::io;

use netcdf_writer::{
    DimensionId, NcAttrValue, NcFileBuilder, NcWriteFormat, NcWriteOptions, NcWriteType, VariableId,
};
use physics::Unit;
use records::Quality;

use super::TableLayout;
use super::job::{Job, Names, OpenRun};
use super::layout::{self, Gridded, NOT_SAMPLED, OFF, UNKNOWN};
use super::table::{Cell, Field, Kind};
use crate::DatasetError;

/// The whole file is put together in memory.
const MOST_VALUES: usize = 100_000_000;
const CHUNK: usize = 1 << 16;
const FLAGS: [&str; 8] = [
    Quality::Good.name(),
    Quality::UnderRange.name(),
    Quality::OverRange.name(),
    Quality::Fault.name(),
    "gap",
    NOT_SAMPLED,
    OFF,
    UNKNOWN,
];

/// Variables that share their times.
#[derive(Default)]
struct Series {
    times: Vec<f64>,
    variables: Vec<Variable>,
}

struct Variable {
    field: Field,
    values: Vec<f64>,
    /// By their places in `FLAGS`.
    flags: Vec<i8>,
}

impl Variable {
    fn new(field: Field) -> Self {
        Self {
            field,
            values: Vec::new(),
            flags: Vec::new(),
        }
    }

    fn push(&mut self, value: f64, flag: &str) {
        let place = |flag: &str| FLAGS.iter().position(|known| *known == flag);
        self.values.push(value);
        self.flags
            .push(place(flag).or(place(NOT_SAMPLED)).unwrap_or_default() as i8);
    }
}

pub(super) fn write(job: &Job<'_>, run: &OpenRun, layout: TableLayout) -> Result<(), DatasetError> {
    let all = match layout {
        TableLayout::Grid => vec![on_grid(&Gridded::of_all(job, run)?, run)?],
        TableLayout::Glycerol => vec![on_grid(&layout::glycerol::table(job, run)?, run)?],
        TableLayout::Native => as_taken(job, run)?,
    };
    let name = format!("{}.nc", run.stem());
    let failed = |error| DatasetError::Io(job.staging.shown(&name), io::Error::other(error));
    let mut file = File {
        builder: NcFileBuilder::new(),
        names: Names::default(),
        run,
    };
    file.describe().map_err(failed)?;
    for series in all.into_iter().filter(|series| !series.times.is_empty()) {
        job.go_on()?;
        let suffix = if layout == TableLayout::Native {
            format!("_{}", series.variables[0].field.name)
        } else {
            String::new()
        };
        file.add(series, &suffix).map_err(failed)?;
    }
    let options = NcWriteOptions {
        format: NcWriteFormat::Nc4,
    };
    job.staging.create(&name, |out| {
        file.builder.write(out, options).map(drop).map_err(failed)
    })
}

fn allow(values: usize, run: &OpenRun) -> Result<(), DatasetError> {
    let why = "has more than 100 million values for one NetCDF file; choose a lower --rate, or --format parquet";
    if values > MOST_VALUES {
        Err(DatasetError::Unfit(run.run.id, why))
    } else {
        Ok(())
    }
}

fn on_grid(grid: &Gridded<'_>, run: &OpenRun) -> Result<Series, DatasetError> {
    let mut series = Series {
        times: Vec::new(),
        variables: grid.value_fields().cloned().map(Variable::new).collect(),
    };
    grid.batches(&mut |times, columns| {
        series.times.extend(times);
        for (variable, points) in series.variables.iter_mut().zip(columns) {
            for point in points {
                variable.push(point.unwrap_or(f64::NAN), point.err().unwrap_or(FLAGS[0]));
            }
        }
        allow(series.times.len() * (1 + series.variables.len()), run)
    })?;
    Ok(series)
}

/// A value that is not good is left out, so that no program takes it for one. Its flag says why.
fn as_taken(job: &Job<'_>, run: &OpenRun) -> Result<Vec<Series>, DatasetError> {
    let mut all: Vec<Series> = Vec::new();
    let mut count: usize = 0;
    layout::table(job, run, TableLayout::Native)?.rows(&mut |row| {
        let [
            Cell::Number(t),
            Cell::Text(name),
            value,
            Cell::Text(unit),
            Cell::Text(quality),
            ..,
        ] = *row
        else {
            return Ok(());
        };
        if all
            .last()
            .is_none_or(|series| series.variables[0].field.name != name)
        {
            let channel = run
                .channels
                .iter()
                .find(|channel| channel.info.name == name);
            let field = Field::new(
                name,
                unit,
                Kind::Number,
                &channel.map_or(name.to_owned(), |channel| run.describe(channel)),
            );
            all.push(Series {
                times: Vec::new(),
                variables: vec![Variable::new(field)],
            });
        }
        let Some(Series { times, variables }) = all.last_mut() else {
            return Ok(());
        };
        // A coordinate must rise, and a gap may begin at the time of a sample.
        if times.pop_if(|last| *last >= t).is_some() {
            variables[0].values.pop();
            variables[0].flags.pop();
        }
        times.push(t);
        variables[0].push(
            if let (Cell::Number(value), "good") = (value, quality) {
                value
            } else {
                f64::NAN
            },
            quality,
        );
        count += 2;
        allow(count, run)
    })?;
    Ok(all)
}

struct File<'a> {
    builder: NcFileBuilder,
    names: Names,
    run: &'a OpenRun,
}

type Built<T = ()> = netcdf_writer::Result<T>;

impl File<'_> {
    fn describe(&mut self) -> Built {
        let run = &self.run.run;
        let source = if run.simulated {
            "simulation of a flow loop"
        } else {
            "measurement"
        };
        let title = format!(
            "Run {} of {}{}",
            run.id,
            run.plan,
            if run.simulated { " (simulated)" } else { "" }
        );
        let history = format!("exported by flowloop {}", env!("CARGO_PKG_VERSION"));
        let usual = [
            ("Conventions", "CF-1.8".to_owned()),
            ("title", title),
            ("source", source.to_owned()),
            ("history", history),
        ];
        let mut said = usual
            .into_iter()
            .chain(self.run.about())
            .filter(|(_, text)| !text.is_empty());
        said.try_for_each(|(key, text)| self.builder.add_attribute(key, chars(&text)))
    }

    /// `suffix` tells its times from those of other series.
    fn add(&mut self, Series { times, variables }: Series, suffix: &str) -> Built {
        let name = self.names.variable(&format!("time{suffix}"));
        let run = self.run;
        let dimension = self.builder.add_dimension(&name, times.len() as u64)?;
        let since = format!(
            "seconds since {}",
            run.run.started_utc.replace('T', " ").trim_end_matches('Z')
        );
        let elapsed = [
            ("units", "s"),
            ("long_name", "seconds from the run's start"),
        ];
        if run.utc(0.0).is_some() {
            let in_utc = [
                ("units", since.as_str()),
                ("standard_name", "time"),
                ("calendar", "standard"),
                ("axis", "T"),
            ];
            self.variable(&name, dimension, &times, &in_utc)?;
            let name = self.names.variable(&format!("elapsed{suffix}"));
            self.variable(&name, dimension, &times, &elapsed)?;
        } else {
            self.variable(&name, dimension, &times, &elapsed)?;
        }
        for Variable {
            field,
            values,
            flags,
        } in variables
        {
            let name = self.names.variable(&field.name);
            let of_flags = self.names.variable(&format!("{name}_quality"));
            let long_name = format!("{}: {}", field.heading(), field.meaning);
            let unit = in_udunits(&field.unit);
            let units = unit
                .as_deref()
                .map_or(("units_in_source", field.unit.as_str()), |unit| {
                    ("units", unit)
                });
            let said = [
                units,
                ("long_name", &long_name),
                ("ancillary_variables", &of_flags),
            ];
            let id = self.variable(&name, dimension, &values, &said)?;
            self.builder.set_variable_fill_value(id, f64::NAN)?;
            let id = self.variable(
                &of_flags,
                dimension,
                &flags,
                &[("long_name", &format!("quality of {}", field.name))],
            )?;
            self.flags(
                id,
                NcAttrValue::Bytes((0..FLAGS.len() as i8).collect()),
                &FLAGS.join(" "),
            )?;
        }
        if !run.windows.is_empty() {
            let number = |t: &f64| {
                run.windows
                    .iter()
                    .position(|window| window.name == run.window_at(*t))
                    .map_or(0, |place| place as i32 + 1)
            };
            let name = self.names.variable(&format!("window{suffix}"));
            let mut words = Names::default();
            let said = [("long_name", "the plan's record step that was under way")];
            let id = self.variable(
                &name,
                dimension,
                &Vec::from_iter(times.iter().map(number)),
                &said,
            )?;
            let names = ["none"]
                .into_iter()
                .chain(run.windows.iter().map(|window| window.name.as_str()));
            let meanings = Vec::from_iter(names.map(|name| words.safe(name, "-.")));
            self.flags(
                id,
                NcAttrValue::Ints((0..meanings.len() as i32).collect()),
                &meanings.join(" "),
            )?;
        }
        Ok(())
    }

    fn variable<T: NcWriteType>(
        &mut self,
        name: &str,
        along: DimensionId,
        values: &[T],
        said: &[(&str, &str)],
    ) -> Built<VariableId> {
        let id = self.builder.add_variable::<T>(name, &[along])?;
        self.builder
            .set_variable_chunking(id, [values.len().min(CHUNK) as u64])?;
        self.builder.set_variable_deflate(id, Some(3), true)?;
        for (key, text) in said.iter().filter(|(_, text)| !text.is_empty()) {
            self.builder.add_variable_attribute(id, *key, chars(text))?;
        }
        self.builder.write_variable(id, values).map(|()| id)
    }

    fn flags(&mut self, id: VariableId, values: NcAttrValue, meanings: &str) -> Built {
        self.builder
            .add_variable_attribute(id, "flag_values", values)?;
        self.builder
            .add_variable_attribute(id, "flag_meanings", chars(meanings))
    }
}

/// An attribute has room for 64 kB.
fn chars(text: &str) -> NcAttrValue {
    NcAttrValue::Chars(text.chars().filter(|c| *c != '\0').take(10_000).collect())
}

/// As UDUNITS reads it, or `None` for a unit that is not known. One that UDUNITS lacks is a factor of the SI unit.
fn in_udunits(symbol: &str) -> Option<String> {
    const SHARED: [&str; 24] = [
        "%", "kPa", "MPa", "hPa", "bar", "mbar", "psi", "mm", "cm", "in", "ft", "g", "mA", "mV",
        "kg/h", "kg/min", "g/s", "lb/h", "L", "L/s", "L/min", "L/h", "m3/h", "g/cm3",
    ];
    let unit: Unit = symbol.parse().ok()?;
    let si = Unit::si(unit.dimension()).to_string();
    Some(match unit.scale() {
        _ if SHARED.contains(&symbol) => symbol.to_owned(),
        1.0 if unit.to_si(0.0) != 0.0 => "degC".to_owned(),
        _ if unit.to_si(0.0) != 0.0 => "degF".to_owned(),
        1.0 => si,
        scale => format!("{scale} {si}"),
    })
}
