//! CSV and TSV files, as loggers and spreadsheets save them.

use csv::StringRecord;
use labfile::Problem;

use super::cells::looks_numeric;
use super::rows::line;
use super::table::{ROW_OPTIONS, Table};
use crate::frame::Frame;
use crate::reader::Reader;

/// The lines that are looked at to find the delimiter.
const SAMPLE: usize = 400;

pub(crate) fn frame(text: &str, reader: &mut Reader<'_>) -> Result<Frame, Problem> {
    table(text, 1, delimiter(text), reader)?
        .frame(reader)?
        .ok_or_else(|| no_numbers(reader))
}

pub(super) fn no_numbers(reader: &Reader<'_>) -> Problem {
    match reader.options.names_rows() {
        true => reader.problem("it holds no rows of numbers at the place that the options give"),
        false => reader
            .problem("it holds no rows of numbers")
            .help(ROW_OPTIONS),
    }
}

/// The text begins at line `first`.
pub(crate) fn table(
    text: &str,
    first: usize,
    delimiter: u8,
    reader: &mut Reader<'_>,
) -> Result<Table, Problem> {
    let count = |mark: u8| text.bytes().filter(|byte| *byte == mark).count();
    // A row takes as much room as several cells, even if it is empty.
    reader.allow(
        4 * count(b'\n')
            + if delimiter == b' ' {
                text.split_whitespace().count()
            } else {
                count(delimiter)
            },
    )?;
    let mut rows = rows(text, delimiter).map_err(|error| reader.problem(error))?;
    for row in &mut rows {
        let mut position = csv::Position::new();
        position.set_line((line(row) + first - 1) as u64);
        row.set_position(Some(position));
    }
    // An open quote swallows the rest of the file into one cell.
    if let Some(row) = rows.iter().find(|row| swallows_rows(row, delimiter)) {
        return Err(reader
            .problem("a quote opens here and is not closed on its line")
            .at_line(line(row)));
    }
    // Semicolons are what a spreadsheet uses when the comma is taken.
    Ok(Table {
        rows,
        comma_likely: delimiter == b';',
        ends_whole: text.ends_with('\n'),
        name: String::new(),
    })
}

fn swallows_rows(row: &StringRecord, delimiter: u8) -> bool {
    let is_row = |line: &str| {
        line.split_once(char::from(delimiter))
            .is_some_and(|(first, _)| looks_numeric(first))
    };
    row.as_slice().contains('\n') && row.iter().any(|cell| cell.lines().skip(1).any(is_row))
}

fn rows(text: &str, delimiter: u8) -> csv::Result<Vec<StringRecord>> {
    let mut spaced = String::with_capacity(text.len() + 1);
    for line in text.split_terminator('\n') {
        match line {
            // The CSV reader passes over empty lines, which would lose their place in the count.
            _ if line.trim_matches(' ').is_empty() => spaced += "\"\"",
            _ if delimiter == b' ' => spaced += &aligned_cells(line).join(" "),
            _ => spaced += line,
        }
        spaced.push('\n');
    }
    let mut builder = csv::ReaderBuilder::new();
    builder
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .delimiter(delimiter);
    builder.from_reader(spaced.as_bytes()).records().collect()
}

/// A line's cells where spaces part them. A unit in brackets stays with its name.
fn aligned_cells(line: &str) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    for word in line.trim_start_matches(['#', '%']).split_whitespace() {
        match cells.last_mut() {
            Some(name) if word.starts_with(['[', '(']) && !name.ends_with([']', ')']) => {
                *name += word
            }
            _ => cells.push(word.to_owned()),
        }
    }
    if line.starts_with('#') && cells.first().is_some_and(|cell| looks_numeric(cell)) {
        cells[0].insert(0, '#');
    }
    cells
}

/// A comma comes late, since it may be the decimal mark, and a space last.
pub(super) fn delimiter(text: &str) -> u8 {
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .collect();
    // Settings above a short table may be written in another way, so lines that begin with a number decide.
    let is_timed = |line: &&str| {
        line.trim_start_matches(['"', ' ', '+', '-'])
            .starts_with(|c: char| c.is_ascii_digit())
    };
    let mut late: Vec<&str> = lines[lines.len() / 2..]
        .iter()
        .copied()
        .take(SAMPLE)
        .collect();
    if late.iter().any(is_timed) {
        late.retain(is_timed);
    }
    let mostly = |test: &dyn Fn(&str) -> bool| {
        2 * late
            .iter()
            .filter(|line| test(line.trim_matches(' ')))
            .count()
            > late.len()
    };
    let aligned = |line: &str| {
        line.contains(' ')
            && !line.contains(", ")
            && !line.contains(" ,")
            && line.split_whitespace().all(|word| {
                looks_numeric(word)
                    && word.matches(',').count() < 2
                    && !(word.contains(',') && word.contains([':', '.']))
            })
    };
    let found = b"\t;|"
        .iter()
        .copied()
        .find(|mark| mostly(&|line| line.contains(char::from(*mark))));
    found.unwrap_or(if mostly(&aligned) { b' ' } else { b',' })
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use std::path::Path;

    use super::*;
    use crate::{ReadOptions, Sheet};

    fn parse(path: &Path, text: &str, rate: Option<f64>) -> Result<Sheet, Problem> {
        let options = ReadOptions {
            rate,
            ..ReadOptions::default()
        };
        let mut reader = Reader::new(path, &options);
        Sheet::of(frame(text, &mut reader)?, reader)
    }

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
            let column = &sheet.columns[0];
            let values = sheet.columns[0].values.as_ref().unwrap();
            assert_eq!(
                (column.name.as_str(), column.unit.clone()),
                ("P1", Some(Ok("kPa".parse().unwrap()))),
                "{text}"
            );
            assert_eq!(sheet.times, [0.0, 0.5, 1.0], "{text}");
            assert!(
                values[0] == 1.5 && values[1].is_nan() && values[2] == -1234.5,
                "{text}"
            );
        }
    }

    #[test]
    fn a_blank_line_in_a_lone_column_is_a_missing_sample() {
        let sheet = parse(Path::new("data.csv"), "P\n1\n\n3\n\n", Some(2.0)).unwrap();
        assert_eq!(
            (
                sheet.columns[0].values.as_ref().unwrap()[2],
                &sheet.times[..]
            ),
            (3.0, &[0.0, 0.5, 1.0][..])
        );
    }

    #[test]
    fn what_is_ambiguous_or_wrong_names_its_line() {
        for (text, expected) in [
            (
                "TIME [S],P\n0,1\n1,2\n\n1,3\n",
                "data.csv:5: the time 1 is not later",
            ),
            ("t,P\n0,1\n1,2,3\n2,3\n", "data.csv:3: this row has 3 cells"),
            (
                "t,P\n0,1\n1,oops\n2,3\n3,4\n",
                "data.csv:3: column P: \"oops\" is not a number",
            ),
            (
                "t\tP\n0\t1,234\n1\t2,345\n",
                "data.csv:2: column P: in \"1,234\"",
            ),
            (
                "time,P\n01/02/2024 10:00:00,1\n01/02/2024 10:00:01,2\n",
                "year first",
            ),
            ("P\n1\n2\n", "--rate"),
            ("", "no rows of numbers"),
        ] {
            let problem = read(text)
                .and_then(|sheet| sheet.columns[0].values.clone())
                .unwrap_err()
                .to_string();
            assert!(problem.contains(expected), "{problem}");
        }
    }

    #[test]
    fn mangled_text_is_refused_or_read_consistently() {
        let good: Vec<char> = "a\ntime [s];P;Q\ns;°C;\n0;1,5;2\n1:00.5;;3\n2;4;\"5\"\n3;1;1"
            .chars()
            .collect();
        let spare: Vec<char> = "\";,.:\n\t#[°9e-".chars().collect();
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for round in 0..5000 {
            let mut text = good[..rng.random_range(1..=good.len())].to_vec();
            for _ in 0..round % 5 {
                let at = rng.random_range(0..text.len());
                text[at] = spare[rng.random_range(0..spare.len())];
            }
            if let Ok(sheet) = parse(
                Path::new("data.csv"),
                &String::from_iter(text),
                (round % 2 == 0).then_some(1.0),
            ) {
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
