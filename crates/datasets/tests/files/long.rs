//! Text files that are long enough to be read in pieces. Nothing may depend on where a piece ends.

use flowloop_datasets::{DatasetError, Importer};
use formats::{DataFile, LongTable, ReadOptions};
use store::{Database, Intake};

use crate::{Folder, samples};

const ROWS: usize = 100_000;

/// The clock time of a row at 4 Hz from 22:00, and the days that have passed.
fn clock(row: usize) -> (String, usize) {
    let second = 22 * 3600 + row / 4;
    (
        format!(
            "{:02}:{:02}:{:02}",
            second / 3600 % 24,
            second / 60 % 60,
            second % 60
        ),
        second / 86_400,
    )
}

fn table(header: &str, row: impl Fn(usize) -> String) -> String {
    format!(
        "{header}\n{}",
        String::from_iter((0..ROWS).map(|number| row(number) + "\n"))
    )
}

/// Stores it in pieces.
fn stored(folder: &Folder, name: &str) -> Result<Database, DatasetError> {
    let path = folder.path(name);
    let options = ReadOptions::default();
    let mut importer = Importer {
        intake: Intake::begin(&folder.path("long.db"))?,
    };
    importer.long_table(
        LongTable::survey(&path, &options)?.unwrap(),
        None,
        &mut |_| Ok(()),
    )?;
    importer.intake.commit()?;
    Ok(Database::open(&folder.path("long.db"))?)
}

fn fraction(row: usize) -> usize {
    row % 4 * 25
}

#[test]
fn every_kind_of_long_table_gives_each_sample_at_its_time() {
    let seconds = |row: usize| row as f64 / 4.0;
    let utf16 = |text: String| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let files: [Vec<u8>; 9] = [
        (table("Title\nt [s],Q,P", |row| {
            format!("{},1,{row}", 7.0 + seconds(row))
        }) + "Mean,1,2\n")
            .into(),
        table("t [s];P", |row| {
            format!("{};{row},0", seconds(row)).replace('.', ",")
        })
        .replace('\n', "\r")
        .into(),
        table("t [s],P", |row| {
            format!("{},{}", seconds(ROWS - 1 - row), ROWS - 1 - row)
        })
        .into(),
        utf16(
            table("time\tP", |row| {
                format!("{}.{:02}\t{row}", clock(row).0, fraction(row))
            })
            .replace('\n', "\r\n"),
        ),
        table("time,P", |row| {
            format!("\"2024-03-{:02} {}\",{row}", 1 + clock(row).1, clock(row).0)
        })
        .into(),
        // Only the second day shows that the month comes first.
        table("time,P", |row| {
            let (time, days) = clock(row + 4 * 70_000);
            format!("03/{}/2024 {time}.{:02},{row}", 11 + days, fraction(row))
        })
        .into(),
        table("t [s],tag,value", |row| {
            format!("{0},Q,1\n{0},P,{row}", seconds(row))
        })
        .into(),
        table("t [s],Q,P", |row| {
            format!("{0},1,\n{0},,{row}", seconds(row))
        })
        .into(),
        table("t [s],P,note", |row| {
            format!(
                "{},{row},{}",
                seconds(row),
                if row % 9000 == 8999 {
                    "\"two\nlines\"\n# mark"
                } else {
                    ""
                }
            )
        })
        .into(),
    ];
    let expected = Vec::from_iter((0..ROWS).map(|row| (seconds(row), row as f64)));
    for (index, bytes) in files.into_iter().enumerate() {
        let folder = Folder::new();
        let file = folder
            .read("log.csv", bytes, |options| options.only = vec!["P".into()])
            .unwrap();
        assert!(
            samples(&file, "P") == expected,
            "file {index}: {:?}",
            file.notes
        );
        let database = stored(&folder, "log.csv").unwrap();
        let channel = database
            .channels(1)
            .unwrap()
            .into_iter()
            .find(|channel| channel.info.name == "P")
            .unwrap();
        let readings = database.readings(&channel, &(0.0..1e9)).unwrap();
        let is_right = |(reading, (t, value)): (&records::Reading, &(f64, f64))| {
            (reading.t - t).abs() < 1e-6 && reading.value == *value
        };
        assert!(
            readings.len() == ROWS && readings.iter().zip(&expected).all(is_right),
            "file {index}"
        );
        assert_eq!(
            (channel.info.rate_hz, database.gaps(&channel).unwrap().len()),
            (4.0, 0),
            "file {index}"
        );
        assert_eq!(
            database.run(1).unwrap().duration_s,
            seconds(ROWS),
            "file {index}"
        );
    }
}

#[test]
fn what_only_a_late_row_shows_counts_for_the_whole_table() {
    let folder = Folder::new();
    let row = |row: usize| {
        let late = if row >= 90_000 { "5" } else { "" };
        let window = if (30_000..70_000).contains(&row) {
            "test"
        } else {
            ""
        };
        format!(
            "{row},{},{late},,{window}",
            if (35_000..85_000).contains(&row) {
                -9999
            } else {
                3
            }
        )
    };
    std::fs::write(folder.path("log.csv"), table("t [s],A,B,spare,window", row)).unwrap();
    let database = stored(&folder, "log.csv").unwrap();
    let gaps = |channel| {
        Vec::from_iter(
            database
                .gaps(channel)
                .unwrap()
                .iter()
                .map(|gap| (gap.start_s, gap.end_s)),
        )
    };
    let channels = database.channels(1).unwrap();
    assert_eq!(
        Vec::from_iter(channels.iter().map(gaps)),
        [[(35_000.0, 85_000.0)], [(0.0, 90_000.0)]]
    );
    let window = database.windows(1).unwrap().remove(0);
    assert_eq!((window.start_s, window.end_s), (30_000.0, 70_000.0));
    assert!(
        database
            .run(1)
            .unwrap()
            .warnings
            .iter()
            .any(|warning| warning.contains("A: 50000 of its values are -9999"))
    );
}

#[test]
fn a_mistake_in_any_piece_names_its_line_and_stores_nothing() {
    for line in [3, 40_000, 40_001, 40_002, 99_000] {
        for (wrong, cause) in [
            (format!("{},oops", line - 2), "is not a number"),
            ("-1,1".to_owned(), "is not later"),
        ] {
            let folder = Folder::new();
            let text = table("t [s],P", |row| {
                if row + 2 == line {
                    wrong.clone()
                } else {
                    format!("{row},1")
                }
            });
            std::fs::write(folder.path("log.csv"), text).unwrap();
            let refusal = stored(&folder, "log.csv").err().unwrap().to_string();
            assert!(
                refusal.contains(&format!("log.csv:{line}:")) && refusal.contains(cause),
                "{refusal}"
            );
            assert!(!folder.path("long.db").exists());
        }
    }
}

#[test]
fn a_tag_whose_rows_are_in_no_order_is_still_read() {
    let folder = Folder::new();
    std::fs::write(
        folder.path("log.csv"),
        table("t [s],tag,value", |row| {
            format!("{0},P,{0}", row * 7919 % ROWS)
        }),
    )
    .unwrap();
    assert!(
        LongTable::survey(&folder.path("log.csv"), &ReadOptions::default())
            .unwrap()
            .is_none()
    );
    let file = DataFile::read(&folder.path("log.csv"), &ReadOptions::default()).unwrap();
    assert!(samples(&file, "P") == Vec::from_iter((0..ROWS).map(|row| (row as f64, row as f64))));
}
