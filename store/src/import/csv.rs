//! CSV and TSV files, as loggers and spreadsheets save them.

use std::path::Path;

use csv::StringRecord;
use labfile::{Problem, read_text};
use physics::Unit;

use super::cells::{self, Notation, is_blank, looks_numeric};
use super::times::{Clock, is_time};
use super::{Column, Sheet};

const LIMIT_MB: u64 = 1000;
/// The rows that are looked at to find the delimiter and the headings.
const SAMPLE: usize = 400;

type Heading = (String, Option<Result<Unit, String>>);

impl Sheet {
    /// With a `rate`, rows are taken as evenly spaced and any time column is ignored.
    pub fn read_csv(path: &Path, rate: Option<f64>) -> Result<Self, Problem> {
        let text = read_text(path, LIMIT_MB).map_err(|error| Problem::in_file(path, error.to_string()))?;
        parse(path, &text, rate)
    }
}

fn parse(path: &Path, text: &str, rate: Option<f64>) -> Result<Sheet, Problem> {
    let at = |row: &StringRecord, message: String| Problem::in_file(path, message).at_line(line(row));
    let delimiter = delimiter(text);
    // The CSV reader passes over empty lines, which would lose their place in the count.
    let spaced: String = text
        .trim_end_matches('\n')
        .split('\n')
        .flat_map(|line| [line, if line.is_empty() { " \n" } else { "\n" }])
        .collect();
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .delimiter(delimiter)
        .from_reader(spaced.as_bytes());
    let mut rows: Vec<StringRecord> =
        reader.records().collect::<Result<_, _>>().map_err(|error| Problem::in_file(path, error.to_string()))?;
    let is_empty = |row: &StringRecord| row.iter().all(str::is_empty);
    let start = first_data_row(&rows).ok_or_else(|| Problem::in_file(path, "it holds no rows of numbers"))?;
    let mut data = rows.split_off(start);
    rows.retain(|row| !is_empty(row));
    let headings = headings(&rows, data[0].len());
    let time = headings.iter().position(|(name, unit)| is_time(name, unit.as_ref()));
    // Where only a row's place gives its time, an empty row is a missing sample.
    data.retain(|row| !row[0].starts_with('#') && (!is_empty(row) || (time.is_none() && row.len() >= headings.len())));
    if let Some(row) = data.iter().find(|row| row.iter().skip(headings.len()).any(|cell| !cell.is_empty())) {
        return Err(at(row, format!("this row has {} cells, and there are {} headings", row.len(), headings.len())));
    }

    let unknown = |(name, unit): &Heading| {
        Some(format!("{name} is taken as it is, since its unit \"{}\" is not known", unit.clone()?.err()?))
    };
    let mut notes: Vec<String> =
        headings.iter().filter(|(name, unit)| !is_time(name, unit.as_ref())).filter_map(unknown).collect();
    let body = data.len();
    let on_a_clock = time.and_then(|time| data[0].get(time)).is_some_and(|cell| cell.contains(':'));
    let is_summary = |row: &mut StringRecord| {
        let cell = row.get(time.unwrap_or(0)).unwrap_or_default();
        (!looks_numeric(cell) && (time.is_some() || !is_blank(cell))) || (on_a_clock && !cell.contains(':'))
    };
    while data.len() > 2
        && data.len() + 5 > body
        && looks_numeric(&data[0][0])
        && let Some(row) = data.pop_if(is_summary)
    {
        notes.push(format!("line {} has no time, and was left out as a summary", line(&row)));
    }
    if let [.., before, last] = &data[..]
        && last.len() < before.len()
        && !text.ends_with('\n')
    {
        notes.push(format!("line {} is cut off, and was left out", line(last)));
        data.pop();
    }

    let notation = Notation::of(data.iter().flatten(), delimiter);
    let times = match (rate, time) {
        (Some(rate), _) => (0..data.len()).map(|row| row as f64 / rate).collect(),
        (None, Some(index)) => read_times(&data, index, &headings[index], notation, at)?,
        (None, None) => {
            return Err(Problem::in_file(path, "it has no time column")
                .help("head one \"time [s]\", or give the sample rate with --rate"));
        }
    };
    let column = |(index, (name, unit)): (usize, &Heading)| {
        let value = |row: &StringRecord| {
            notation.read(row.get(index).unwrap_or_default()).map_err(|why| at(row, format!("column {name}: {why}")))
        };
        let values = match headings.iter().filter(|other| other.0 == *name).count() {
            1 => data.iter().map(value).collect(),
            _ => Err(Problem::in_file(path, format!("more than one column is called {name}"))),
        };
        Column { name: name.clone(), unit: unit.clone(), values }
    };
    let filled = |index: usize| data.iter().any(|row| row.get(index).is_some_and(|cell| !cell.is_empty()));
    let columns =
        headings.iter().enumerate().filter(|(index, _)| Some(*index) != time && filled(*index)).map(column).collect();
    Ok(Sheet { times, columns, notes })
}

fn line(row: &StringRecord) -> usize {
    row.position().map_or(0, |position| position.line() as usize)
}

/// A comma is the last resort, since it may be the decimal mark.
fn delimiter(text: &str) -> u8 {
    let lines: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE).collect();
    let late = &lines[lines.len() / 2..];
    let common =
        |mark: &u8| 2 * late.iter().filter(|line| line.trim().contains(char::from(*mark))).count() > late.len();
    b"\t;|".iter().copied().find(common).unwrap_or(b',')
}

/// The first row that has more numbers than words in the columns that hold numbers further down.
fn first_data_row(rows: &[StringRecord]) -> Option<usize> {
    let sample = &rows[..rows.len().min(SAMPLE)];
    let late = &sample[sample.len() / 2..];
    let score = |cell: &str| if looks_numeric(cell) { 1 } else { -i32::from(!is_blank(cell)) };
    let width = late.iter().map(StringRecord::len).max()?;
    let numeric: Vec<usize> =
        (0..width).filter(|i| late.iter().filter_map(|row| row.get(*i)).map(score).sum::<i32>() > 0).collect();
    let balance = |row: &StringRecord| numeric.iter().filter_map(|i| row.get(*i)).map(score).sum::<i32>();
    // A date alone on a line is part of the title.
    sample.iter().position(|row| balance(row) > 0 && (row.len() > 1 || width == 1))
}

/// The headings in the rows above the data: the last row, or the one before if the last holds units.
fn headings(above: &[StringRecord], width: usize) -> Vec<Heading> {
    let filled = |row: &StringRecord| row.iter().filter(|cell| !cell.is_empty()).count();
    let of_units = |row: &StringRecord| 2 * row.iter().filter(|cell| cells::unit(cell).is_ok()).count() > filled(row);
    let mut headings: Vec<Heading> = match above {
        [.., names, units] if of_units(units) && filled(names) >= filled(units) => {
            let unit = |index: usize| units.get(index).filter(|cell| !cell.is_empty()).map(cells::unit);
            names
                .iter()
                .map(cells::heading)
                .enumerate()
                .map(|(index, (name, own))| (name, own.or(unit(index))))
                .collect()
        }
        [.., names] => names.iter().map(cells::heading).collect(),
        [] => vec![(String::new(), None); width],
    };
    for (index, (name, _)) in headings.iter_mut().enumerate().filter(|(_, (name, _))| name.is_empty()) {
        *name = format!("ch{}", index + 1);
    }
    headings
}

fn read_times(
    data: &[StringRecord],
    index: usize,
    (name, unit): &Heading,
    notation: Notation,
    at: impl Fn(&StringRecord, String) -> Problem,
) -> Result<Vec<f64>, Problem> {
    const ADVICE: &str = "correct it, or give the sample rate with --rate to ignore the time column";
    // A unit may also trail the name, as in time_ms.
    let trailing = name
        .rsplit(['_', ' ', '/'])
        .next()
        .and_then(|word| word.parse::<Unit>().ok())
        .filter(|unit| is_time("", Some(&Ok(unit.clone()))));
    let lower = unit.clone().map(|unit| unit.or_else(|unknown| cells::unit(&unknown.to_lowercase())));
    let scale = match &lower {
        Some(Err(unknown)) if !data[0].get(index).unwrap_or_default().contains(':') => {
            return Err(
                at(&data[0], format!("column {name} is in \"{unknown}\", which is no unit of time")).help(ADVICE)
            );
        }
        Some(Ok(unit)) => unit.scale(),
        _ => trailing.map_or(1.0, |unit| unit.scale()),
    };
    let mut clock = Clock::new(scale, notation);
    let mut times: Vec<f64> = Vec::with_capacity(data.len());
    for row in data {
        let cell = row.get(index).unwrap_or_default();
        let time = clock.read(cell).ok_or_else(|| {
            at(row, format!("\"{cell}\" is not seconds, a clock time or a date with the year first")).help(ADVICE)
        })?;
        if times.last().is_some_and(|last| time <= *last) {
            return Err(at(row, format!("the time {cell} is not later than the row before")).help(ADVICE));
        }
        times.push(time);
    }
    Ok(times.iter().map(|time| time - times[0]).collect())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn read(text: &str) -> Result<Sheet, Problem> {
        parse(Path::new("data.csv"), text, None)
    }

    #[test]
    fn every_way_of_saving_gives_the_same_samples() {
        for text in [
            "time [s],P1 [kPa]\n0,1.5\n0.5,\n1,-1234.5\n",
            "sep=;\ntime (s);P1 (kPa);;\n10;1,5;;\n10,5;NaN;;\n11;-1.234,5;;\n;;;\n",
            "Loop test\nRate\t2\n\nTime\tP1\nms\tkPa\n0\t 1.5 \n500\t\n1000\t-1234.5\nMean\t3\n",
            "time,P1 [kPa],remark\n59:59.5,1.5,start\n00:00.0,,\n00:00.5,\"-1,234.5\",end\n",
            "datetime,P1 [kPa],T [degC]\n2024/10/22 23:59:59.5,1.5,3\n2024-10-23T00:00:00,,3\n2024-10-23 00:00:00.5,-1234.5,3\n2024-10-23 00:00:01,7",
        ] {
            let sheet = read(text).unwrap();
            let (column, values) = (&sheet.columns[0], sheet.columns[0].values.as_ref().unwrap());
            assert_eq!((column.name.as_str(), column.unit.clone()), ("P1", Some(Ok("kPa".parse().unwrap()))), "{text}");
            assert_eq!(sheet.times, [0.0, 0.5, 1.0], "{text}");
            assert!(values[0] == 1.5 && values[1].is_nan() && values[2] == -1234.5, "{text}");
        }
    }

    #[test]
    fn a_blank_line_in_a_lone_column_is_a_missing_sample() {
        let sheet = parse(Path::new("data.csv"), "P\n1\n\n3\n\n", Some(2.0)).unwrap();
        assert_eq!((sheet.columns[0].values.as_ref().unwrap()[2], &sheet.times[..]), (3.0, &[0.0, 0.5, 1.0][..]));
    }

    #[test]
    fn what_is_ambiguous_or_wrong_names_its_line() {
        for (text, expected) in [
            ("TIME [S],P\n0,1\n1,2\n\n1,3\n", "data.csv:5: the time 1 is not later"),
            ("t,P\n0,1\n1,2,3\n2,3\n", "data.csv:3: this row has 3 cells"),
            ("t,P\n0,1\n1,oops\n2,3\n3,4\n", "data.csv:3: column P: \"oops\" is not a number"),
            ("t\tP\n0\t1,234\n1\t2,345\n", "data.csv:2: column P: in \"1,234\""),
            ("time,P\n01/02/2024 10:00:00,1\n01/02/2024 10:00:01,2\n", "year first"),
            ("P\n1\n2\n", "--rate"),
            ("", "no rows of numbers"),
        ] {
            let problem = read(text).and_then(|sheet| sheet.columns[0].values.clone()).unwrap_err().to_string();
            assert!(problem.contains(expected), "{problem}");
        }
    }

    #[test]
    fn mangled_text_is_refused_or_read_consistently() {
        let good: Vec<char> = "a\ntime [s];P;Q\ns;°C;\n0;1,5;2\n1:00.5;;3\n2;4;\"5\"\n3;1;1".chars().collect();
        let spare: Vec<char> = "\";,.:\n\t#[°9e-".chars().collect();
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for round in 0..5000 {
            let mut text = good[..rng.random_range(1..=good.len())].to_vec();
            for _ in 0..round % 5 {
                let at = rng.random_range(0..text.len());
                text[at] = spare[rng.random_range(0..spare.len())];
            }
            if let Ok(sheet) = parse(Path::new("data.csv"), &String::from_iter(text), (round % 2 == 0).then_some(1.0)) {
                assert!(sheet.times.is_sorted());
                assert!(
                    sheet
                        .columns
                        .iter()
                        .flat_map(|column| &column.values)
                        .all(|values| values.len() == sheet.times.len())
                );
            }
        }
    }
}
