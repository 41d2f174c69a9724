//! Text files as people and loggers really save them.

use formats::{DateOrder, ReadOptions, ShortClock};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::{Folder, samples, seeded, track};

/// A way to write so many tenths of a second after 23:59:50 on 22 October 2024.
fn stamp(spelling: usize, tenths: u32) -> String {
    let all = 863_900 + tenths;
    let day = 22 + all / 864_000;
    let hour = all / 36_000 % 24;
    let minute = all / 600 % 60;
    let second = all / 10 % 60;
    let tenth = all % 10;
    let clock = format!("{minute:02}:{second:02}.{tenth}");
    let half = if hour < 12 { "AM" } else { "PM" };
    match spelling {
        0 => format!("2024-10-{day}T{hour:02}:{clock}+02:00"),
        1 => format!("2024/10/{day} {hour}:{clock}"),
        2 => format!("{day}.10.2024 {hour:02}:{clock}"),
        3 => format!("10/{day}/24 {}:{clock} {half}", (hour + 11) % 12 + 1),
        4 => format!("{day}-Oct-2024 {hour:02}:{clock}"),
        5 => format!("{hour:02}:{minute:02}:{second:02}:{tenth}00"),
        6 => format!("{hour}:{clock}"),
        7 => clock,
        8 => format!("{}", 1_729_641_590_000 + 100 * u64::from(tenths)),
        9 => format!("{:.10}", 45_587.0 + f64::from(all) / 864_000.0),
        _ => format!("{:.1}", f64::from(tenths) / 10.0),
    }
}

#[test]
fn any_mixture_of_habits_gives_the_clean_files_samples() {
    let folder = Folder::new();
    let mut rng = seeded(1);
    for _ in 0..600 {
        let (mark, comma) = *[
            (",", false),
            (";", true),
            (";", false),
            ("\t", true),
            ("\t", false),
            ("|", false),
        ]
        .choose(&mut rng)
        .unwrap();
        let spelling = rng.random_range(0..11);
        let pad = *["", " "].choose(&mut rng).unwrap();
        let spare = mark.repeat(rng.random_range(0..3));
        let line =
            |cells: &[&str]| format!("{}{pad}{spare}\r\n", cells.join(&format!("{pad}{mark}")));
        let number = |text: String| if comma { text.replace('.', ",") } else { text };
        let mut text = ["", "Loop test\r\n\r\n", "Logged on\r\n2024-10-22\r\n"]
            .choose(&mut rng)
            .unwrap()
            .to_string();
        text += &match rng.random() {
            true => line(&["Time", "P1", "T"]) + &line(&["", "psi", "°C"]),
            false => line(&["Time", "P1 (psi)", "T [°C]"]),
        };
        let mut expected = Vec::new();
        let mut tenths = 0;
        for row in 0..rng.random_range(12..40) {
            let value = Some(f64::from(rng.random_range(-99_999..99_999)) / 100.0)
                .filter(|_| row == 0 || rng.random_bool(0.9));
            let time = if spelling == 2 || spelling == 4 {
                stamp(spelling, tenths)
            } else {
                number(stamp(spelling, tenths))
            };
            text += &line(&[
                &time,
                &value.map_or(String::new(), |value| number(format!("{value:.2}"))),
                &number("33.5".into()),
            ]);
            expected.extend(value.map(|value| (f64::from(tenths) / 10.0, value)));
            tenths += *[7, 7, 7, 21].choose(&mut rng).unwrap();
        }
        if rng.random() {
            text += &(line(&["", "", ""]) + &line(&["Mean", "1", "2"]));
        }
        let bytes = match rng.random_range(0..4) {
            0 => format!("\u{feff}{text}").into_bytes(),
            1 => format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
            2 => text.chars().map(|c| c as u8).collect(),
            _ => text.clone().into_bytes(),
        };
        let file = folder
            .read("log.csv", bytes, |_| ())
            .unwrap_or_else(|problem| panic!("{problem}\n{text}"));
        assert_eq!(samples(&file, "P1"), expected, "{text}");
        assert_eq!(
            track(&file, "T").unit,
            Some(Ok("°C".parse().unwrap())),
            "{text}"
        );
    }
}

#[test]
fn other_shapes_of_table_give_the_same_samples() {
    for text in [
        "Date;Time;P\n13.02.2024;10:00:00;1,5\n13.02.2024;10:00:02;2\n13.02.2024;10:00:04;3\n",
        "# made by hand\n# t [s]   P [Pa]\n0   1.5\n2   2\n4   3\n",
        "t,P\n4,3\n2,2\n0,1.5\n",
        "t,P\n0,1.5\nt,P\n2,2\n# pump on\n4,3\n",
        "Rate,0.5\nCount,3\nrun,time,P,Q\na,0,1.5,1\na,2,2,1\na,4,3,1\n",
        "time,Q,R,P\n0,ERR,ERR,1.5\n2,1,1,2\n4,1,1,3\n",
        "time,P\n0 s,1.5 kPa\n2 s,2 kPa\n4 s,3 kPa\n",
        "time,P\n20241022155958,1.5\n20241022160000,2\n20241022160002,3\n",
        "TIME [S],P [KPA]\n0,1.5\n2,2\n4,3\n",
        "when,tag,value\n10:00:04,P,3\n10:00:00,Q,9\n10:00:00,P,1.5\n10:00:02,P,2\n",
        "time,P\n\"Tue Oct 22 15:41:04 2024\",1.5\n\"Tue Oct 22 15:41:06 2024\",2\n\"Tue Oct 22 15:41:08 2024\",3\n",
    ] {
        let file = Folder::new()
            .read("log.txt", text, |_| ())
            .unwrap_or_else(|problem| panic!("{problem}\n{text}"));
        assert_eq!(
            samples(&file, "P"),
            [(0.0, 1.5), (2.0, 2.0), (4.0, 3.0)],
            "{text}"
        );
    }
}

#[test]
fn stamps_cut_to_the_minute_get_their_seconds_back_and_say_so() {
    let rows: String = (47..250)
        .map(|second| format!("06/26/2018 11:{:02},{second}\n", second / 60))
        .collect();
    let file = Folder::new()
        .read("log.csv", format!("TIMESTAMP,P\n{rows}"), |_| ())
        .unwrap();
    assert!(
        samples(&file, "P")
            .iter()
            .all(|(t, second)| *t == second - 47.0)
    );
    assert!(
        file.notes[0].contains("evenly spaced at 1.000000 Hz"),
        "{:?}",
        file.notes
    );
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    /// A file, what its refusal says, the option, and then its second sample.
    type Case = (
        &'static [u8],
        &'static str,
        fn(&mut ReadOptions),
        (f64, f64),
    );
    let dates = &b"time,P\n01/02/2024 10:00,1\n01/03/2024 10:00,2\n"[..];
    let cases: [Case; 8] = [
        (
            dates,
            "--dates",
            |options| options.dates = Some(DateOrder::MonthFirst),
            (86_400.0, 2.0),
        ),
        (
            dates,
            "day or the month",
            |options| options.dates = Some(DateOrder::DayFirst),
            (29.0 * 86_400.0, 2.0),
        ),
        (
            b"time,P\n10:00,1\n10:01,2\n",
            "--clock",
            |options| options.clock = Some(ShortClock::HoursMinutes),
            (60.0, 2.0),
        ),
        (
            b"P\n1\n2\n",
            "--rate",
            |options| options.rate = Some(4.0),
            (0.25, 2.0),
        ),
        (
            b"x,P\n5,1\n8,2\n",
            "--time",
            |options| options.time = Some("x".into()),
            (3.0, 2.0),
        ),
        (
            b"t\tP\n0\t1,234\n1\t2,345\n",
            "--decimal",
            |options| options.decimal = Some(','),
            (1.0, 2.345),
        ),
        (
            b"t\tP\n0\t1,234\n1\t2,345\n",
            "decimals or thousands",
            |options| options.decimal = Some('.'),
            (1.0, 2345.0),
        ),
        (
            b"t,P\n0,1\n1,ERR\n2,-9999\n3,2\n",
            "--missing",
            |options| options.missing = vec!["ERR".into(), "-9999".into()],
            (3.0, 2.0),
        ),
    ];
    let folder = Folder::new();
    for (bytes, named, set, second) in cases {
        let refusal = folder
            .read("log.csv", bytes, |_| ())
            .and_then(|file| track(&file, "P").values.clone())
            .unwrap_err();
        assert!(refusal.to_string().contains(named), "{refusal}");
        assert_eq!(
            samples(&folder.read("log.csv", bytes, set).unwrap(), "P")[1],
            second
        );
    }
}

#[test]
fn a_code_page_is_guessed_and_a_named_one_overrules_that() {
    let folder = Folder::new();
    let russian = b"t,\xC4\xE0\xE2\xEB\xE5\xED\xE8\xE5\n0,1\n1,2\n";
    let file = folder.read("log.csv", russian, |_| ()).unwrap();
    assert_eq!(samples(&file, "Давление")[1], (1.0, 2.0));
    let polish = b"t,Ci\x9Cnienie\n0,1\n1,2\n";
    let file = folder.read("log.csv", polish, |options| {
        options.encoding = Some("cp1250".into())
    });
    assert_eq!(samples(&file.unwrap(), "Ciśnienie")[1], (1.0, 2.0));
}

#[test]
fn nothing_is_left_out_in_silence() {
    let text = "Loop 2\ntime,P,P,spare,a [g],vib [g]\n0,1,2,,1,1\n# remark\n1,Inf,2,,1,1\n2,1,2,,1,1\nMax,1,2,,1,1\n";
    let notes = Folder::new()
        .read("log.csv", text, |_| ())
        .unwrap()
        .notes
        .join("\n");
    for told in [
        "line 1 was left out as a title",
        "line 4 was",
        "line 7 was",
        "1 infinite",
        "empty: spare",
        "P_1, P_2",
        "vib is taken as it is",
    ] {
        assert!(notes.contains(told), "no \"{told}\" in {notes}");
    }
    let open_quote = Folder::new()
        .read("log.csv", "t,P,note\n0,1,\"3 inch\n1,2,\n2,3,\n", |_| ())
        .unwrap_err();
    assert!(
        open_quote.to_string().contains("log.csv:2: a quote opens"),
        "{open_quote}"
    );
}
