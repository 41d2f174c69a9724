//! The layouts in which loggers, recorders, oscilloscopes and historians write a table. All values are made up.

use flowloop_datasets::Importer;
use formats::ReadOptions;
use store::{Intake, Preview};

use crate::{Folder, samples, track};

type Set = fn(&mut ReadOptions);

fn preview(text: impl AsRef<[u8]>, set: Set) -> Preview {
    let folder = Folder::new();
    let file = folder
        .read("log.dat", text, set)
        .unwrap_or_else(|problem| panic!("{problem}"));
    let mut importer = Importer {
        intake: Intake::without_storing(&folder.path("none.db")),
    };
    importer.file(file, None).unwrap();
    importer.intake.preview().remove(0)
}

/// Each channel's name, unit, rate and number of samples.
fn summary(run: &Preview) -> String {
    let channels = run.channels.iter().map(|channel| {
        format!(
            "{} [{}] {} Hz x{}",
            channel.name,
            channel.raw_unit.as_deref().unwrap_or_default(),
            channel.rate_hz,
            channel.samples
        )
    });
    channels.collect::<Vec<_>>().join(", ")
}

/// A header, and so many rows in which `#` is the row's number and `@` is five more. Also what is read from it.
pub(crate) const LAYOUTS: [(&str, &str, &str); 17] = [
    (
        "\"TOA5\",\"Shed\",\"CR310\",\"77\",\"OS\",\"a.CR3\",\"5\",\"Min\"\n\"TIMESTAMP\",\"RECORD\",\"Pin\",\"Tmin\"\n\
         \"TS\",\"RN\",\"mbar\",\"Deg C\"\n\"\",\"\",\"Smp\",\"Min\"\n",
        "\"2024-01-05 08:00:0#\",#,90#,4.#",
        "Pin [mbar] 1 Hz x4, Tmin [degC] 1 Hz x4",
    ),
    (
        "\"TOA5\",\"Shed\"\n\"TIMESTAMP\",\"RECORD\",\"a\",\"b\",\"c\"\n\"TS\",\"RN\",\"\",\"\",\"\"\n\"\",\"\",\"Avg\",\"Avg\",\"Avg\"\n",
        "\"2024-01-05 08:00:0#\",#,1,2,3",
        "a [] 1 Hz x4, b [] 1 Hz x4, c [] 1 Hz x4",
    ),
    (
        "Plot Title: 42\n\"#\",\"Date Time, GMT+01:00\",\"Temp, °C (LGR S/N: 42, SEN S/N: 42)\",\"Stopped (LGR S/N: 42)\"\n",
        "#,01/15/24 08:00:0# AM,4.#,",
        "Temp [°C] 1 Hz x4",
    ),
    (
        "Model,GL240\nData\nNumber,Date&Time,ms,CH1,Alarm\nNO.,Time,ms,mV,A12\n",
        "#,2024/01/05 08:00:00,#00,-  1.#,1",
        "CH1 [mV] 10 Hz x4, Alarm [A12] 10 Hz x4",
    ),
    (
        "x-axis,1,3\nsecond,Volt,Volt\n",
        "#E-03,+1.#E+00,2",
        "1 [Volt] 1000 Hz x4, 3 [Volt] 1000 Hz x4",
    ),
    (
        "X,CH2,Start,Increment,\nSequence,Volt,-2e-3,5e-4\n",
        "#,1.#,",
        "CH2 [Volt] 2000 Hz x4",
    ),
    (
        "Points,4,\nProbe,10,10\nOffset,0.5,0.25\nTime (ms),A (V),B (V)\n",
        "#,1,2",
        "A [V] 1000 Hz x4, B [V] 1000 Hz x4",
    ),
    (
        "Recorder\nCh\t0101\t0102\nTag\tinlet\t\nUnit\tMPa\tL/h\nKind\tInst\tInst\nSampling Data\n",
        "2024/01/05 08:00:0#\t0.#\t7",
        "inlet [MPa] 1 Hz x4, 0102 [L/h] 1 Hz x4",
    ),
    (
        "Name: a\n\nEvents\nType\tEvent\tTime\tComment\n1\tstart\t0\t\n2\tstop\t3\t\n\nData1\nTime (s)\tAI 4 (psi)\n",
        "#\t@",
        "AI 4 [psi] 1 Hz x4",
    ),
    (
        "Time,Inlet,Outlet\n,first tap,last tap\ns,KPA,PSI\n",
        "#,1,2",
        "Inlet [kPa] 1 Hz x4, Outlet [psi] 1 Hz x4",
    ),
    (
        "Zeit (Std);T (F)\n",
        "0,#;68",
        "T [°F] 0.002777777777777778 Hz x4",
    ),
    ("millis,A\n", "#00,1", "A [] 10 Hz x4"),
    (
        "Time [hrs],\"Q, Nm3/h\"\n",
        "#,1",
        "Q [Nm3/h] 0.0002777777777777778 Hz x4",
    ),
    (
        "When;TagName;Val\n",
        "08:00:0#;a;1,5\n08:00:0#;b;2,5",
        "a [] 1 Hz x4, b [] 1 Hz x4",
    ),
    (
        "time [s],probe,T [K],h [m]\n",
        "#,top,300,1\n#,low,290,2",
        "top T [K] 1 Hz x4, top h [m] 1 Hz x4, low T [K] 1 Hz x4, low h [m] 1 Hz x4",
    ),
    (
        "time [s],name,value,T [K]\n",
        "#,warm-up,1,300",
        "value [] 1 Hz x4, T [K] 1 Hz x4",
    ),
    ("time [s],A,B\n", "#,1,\n#,,2", "A [] 1 Hz x4, B [] 1 Hz x4"),
];

pub(crate) fn filled(header: &str, row: &str, rows: usize) -> String {
    let line = |number: usize| {
        row.replace('#', &number.to_string())
            .replace('@', &(number + 5).to_string())
            + "\n"
    };
    header.to_owned() + &String::from_iter((0..rows).map(line))
}

#[test]
fn the_table_is_found_in_each_layout() {
    for (header, row, expected) in LAYOUTS {
        assert_eq!(
            summary(&preview(filled(header, row, 4), |_| ())),
            expected,
            "{header}"
        );
        assert_eq!(
            summary(&preview(filled(header, row, 10), |_| ())),
            expected.replace("x4", "x10"),
            "{header}"
        );
    }
}

#[test]
fn settings_beside_the_table_are_left_out_and_name_an_oscilloscopes_channels() {
    let scope = "\"Record Length\",4,\"Points\",0,1.5\n\"Sample Interval\",2e-6,s,2e-6,1.5\n,,,4e-6,1.5\nSource,CH3,,6e-6,1.5\n\
        Vertical Units,A,,8e-6,1.5\n,,,1e-5,1.5\n";
    assert_eq!(summary(&preview(scope, |_| ())), "CH3 [A] 500000 Hz x6");
    let sheet = "time [s],P [Pa],,Operator,A. N.\n0,1,,Bore,50\n1,2,,Fluid,water\n2,3,,,\n3,4,,,\n";
    let run = preview(sheet, |_| ());
    assert_eq!(summary(&run), "P [Pa] 1 Hz x4");
    assert!(
        run.warnings[0].contains("from column 4 on"),
        "{:?}",
        run.warnings
    );
}

#[test]
fn the_start_comes_from_the_zone_the_epoch_and_the_milliseconds() {
    for (text, start) in [
        (
            filled(LAYOUTS[2].0, LAYOUTS[2].1, 4),
            "2024-01-15T07:00:00.000000Z",
        ),
        (
            "Date&Time,ms,P\n2024/01/05 08:00:00,750,1\n2024/01/05 08:00:01,0,1\n".into(),
            "2024-01-05T08:00:00.750000Z",
        ),
        // 1904 to 1970 is 24,107 days, and 1970 to 2024 is 19,723.
        (
            format!("Time,P\n{0}.0,1\n{0}.5,1\n", (24_107 + 19_723) * 86_400_u64),
            "2024-01-01T00:00:00.000000Z",
        ),
        (
            format!("Time,P\n{0}.0,1\n{0}.5,1\n", 19_723 * 86_400),
            "2024-01-01T00:00:00.000000Z",
        ),
    ] {
        let run = preview(&text, |_| ());
        assert_eq!(run.started_utc.as_deref(), Some(start), "{text}");
        assert_eq!(
            text.starts_with("Time,"),
            run.warnings
                .iter()
                .any(|warning| warning.contains("counts")),
            "{text}"
        );
    }
}

#[test]
fn a_refusals_advice_and_a_warnings_advice_work() {
    let cases: [(&str, &str, Set, &str); 6] = [
        (
            "Time (ticks),P\n0,1\n2,1\n",
            "--unit \"Time (ticks)=min\"",
            |set| {
                set.units = vec![("Time (ticks)".into(), "0.25 s".parse().unwrap())];
            },
            "P [] 2 Hz x2",
        ),
        (
            "Day fraction,P\n0.25000000,1\n0.25001157,1\n0.25002315,1\n",
            "--time",
            |set| set.time = Some("Day fraction".into()),
            "P [] 1 Hz x3",
        ),
        (
            "7,8,9\n1,2\n0,5,6\n1,5,6\n",
            "--heading-row",
            |set| {
                set.heading_row = Some(1);
                set.data_row = Some(3);
                set.time = Some("7".into());
            },
            "8 [] 1 Hz x2, 9 [] 1 Hz x2",
        ),
        (
            "x,P\nmin,psi\nfirst,second\n0,1\n1,1\n",
            "--unit-row",
            |set| (set.heading_row, set.unit_row) = (Some(1), Some(2)),
            "P [psi] 0.016666666666666666 Hz x2",
        ),
        (
            "t [s],id,x\n0,7,1\n0,8,1\n1,7,1\n1,8,1\n",
            "not later",
            |set| set.tag = Some("id".into()),
            "7 [] 1 Hz x2, 8 [] 1 Hz x2",
        ),
        (
            "t [s],P\n0,1\n1,1\n2,1\n\nEvents\nTime [s],Valve\n0.5,1\n1,0\n",
            "--heading-row 7",
            |set| set.heading_row = Some(7),
            "Valve [] 2 Hz x2",
        ),
    ];
    for (text, advice, set, expected) in cases {
        let told = Folder::new()
            .read("log.csv", text, |_| ())
            .map_or_else(|problem| problem.to_string(), |file| file.notes.join("\n"));
        assert!(told.contains(advice), "{told}");
        assert_eq!(summary(&preview(text, set)), expected);
    }
}

#[test]
fn a_code_for_no_sample_is_no_value_and_a_real_value_stays() {
    let text = "t [s],A,B,C,D (kp/cm2)\n0,20,5,-12000,1\n1,9.9E+37,-9999,-9999,1\n2,-9.90000000E+37,6,-8000,1\n3,21,7,-7000,1\n";
    let file = Folder::new().read("log.csv", text, |_| ()).unwrap();
    assert_eq!(
        ["A", "B", "C"].map(|name| samples(&file, name).len()),
        [2, 3, 4]
    );
    assert_eq!(
        track(&file, "D (kp/cm2)").unit,
        Some(Err("kp/cm2".to_owned()))
    );
    assert_eq!(file.notes.len(), 3, "{:?}", file.notes);
    let kept = Folder::new()
        .read("log.csv", text, |options| {
            options.missing = vec!["none".into()]
        })
        .unwrap();
    assert_eq!(samples(&kept, "B")[1], (1.0, -9999.0));
}

#[test]
fn remarks_among_the_rows_move_no_sample() {
    let text = "No,Time,A,B\n1,08:00:00,1,1\n(range changed)\nTime set by hand,A. N.,shift one\n2,08:00:01,2,1\n,08:00:01,valve open,\n3,08:00:02,3,1\n";
    for set in [(|_| ()) as Set, |options| options.rate = Some(1.0)] {
        assert_eq!(
            samples(&Folder::new().read("log.csv", text, set).unwrap(), "A"),
            [(0.0, 1.0), (1.0, 2.0), (2.0, 3.0)]
        );
    }
}

/// The chunk is laid out by EBU Tech 3285.
pub(crate) fn broadcast_wave() -> Vec<u8> {
    let chunk =
        |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let since_midnight = 8000_u64 * (10 * 3600 + 30) + 2000;
    let bext = [
        &[0; 320][..],
        b"2024:01:0510-00-30",
        &since_midnight.to_le_bytes(),
        &[0; 256],
    ]
    .concat();
    let format = [0x1_0001_u32, 8000, 16_000, 0x10_0002]
        .map(u32::to_le_bytes)
        .concat();
    chunk(
        b"RIFF",
        &[
            b"WAVE".into(),
            chunk(b"bext", &bext),
            chunk(b"fmt ", &format),
            chunk(b"data", &[1; 8]),
        ]
        .concat(),
    )
}

#[test]
fn a_broadcast_wave_file_gives_its_start() {
    let run = preview(broadcast_wave(), |options| {
        options.utc_offset = "+02:00".parse().ok()
    });
    assert_eq!(
        run.started_utc.as_deref(),
        Some("2024-01-05T08:00:30.250000Z")
    );
}

#[test]
fn another_format_is_refused_by_its_name() {
    for (bytes, name) in [
        (&b"\x89HDF\r\n\x1a\n\0"[..], "HDF5"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"OggS\0", "Ogg"),
        (b"{\n \"t\": [1, 2]}", "JSON"),
        (b"<html><table>", "web page"),
        (b"fLaC\0", "FLAC"),
    ] {
        let refusal = Folder::new()
            .read("log.xls", bytes, |_| ())
            .unwrap_err()
            .to_string();
        assert!(refusal.contains(name), "{refusal}");
    }
    assert_eq!(
        samples(
            &Folder::new()
                .read("log.xls", "t\tP\n0\t1\n", |_| ())
                .unwrap(),
            "P"
        ),
        [(0.0, 1.0)]
    );
}

#[test]
fn a_bad_time_in_the_first_row_is_not_taken_for_the_headings() {
    for time in ["Inf", "#DIV/0!", "0 approx"] {
        let text = format!("time [s],A,B\n{time},1,2\n1,1,2\n2,1,2\n3,1,2\n");
        let refusal = Folder::new()
            .read("log.csv", text, |_| ())
            .unwrap_err()
            .to_string();
        assert!(refusal.contains("log.csv:2:"), "{refusal}");
    }
}
