//! A driver program's children end with it.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use flowloop_protocols::{
    Family, Link, Program, ProgramEvent, end_orphans, wait_for_programs, watch_programs,
};
use tokio::io::AsyncBufReadExt;

/// Starts a child and one that leaves the process group, and prints their ids.
const CHILDREN: &str =
    "sleep 60 & a=$!; b=$(setsid sh -c 'echo $$; exec sleep 60 >/dev/null' &); echo $a $b";

fn running(ids: &str) -> usize {
    let state = |id| std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap_or(") Z".into());
    ids.split_whitespace()
        .filter(|id| !state(*id).contains(") Z"))
        .count()
}

fn all_end(ids: &str) {
    assert_eq!(ids.split_whitespace().count(), 2);
    let started = Instant::now();
    while running(ids) > 0 {
        assert!(started.elapsed() < Duration::from_secs(10), "{ids} live on");
        std::thread::sleep(Duration::from_millis(10));
    }
}

async fn start(then: &str) -> (Box<dyn Link>, String) {
    let arguments = vec!["-c".into(), format!("{CHILDREN}; {then}")];
    let mut link = Program {
        name: "sh".into(),
        arguments,
        folder: ".".into(),
    }
    .start("device")
    .await
    .unwrap();
    let mut ids = String::new();
    tokio::io::BufReader::new(&mut link)
        .read_line(&mut ids)
        .await
        .unwrap();
    (link, ids)
}

#[tokio::test]
async fn children_end_whether_the_driver_ends_hangs_or_crashes_and_the_listener_is_told() {
    let (told, events) = mpsc::channel();
    watch_programs(move |event| told.send(event).unwrap());
    for (then, crashes) in [
        ("read line", false),
        ("sleep 60", false),
        ("kill -9 $$", true),
    ] {
        let (link, ids) = start(then).await;
        let Ok(ProgramEvent::Started(id)) = events.try_recv() else {
            panic!("no start was told")
        };
        assert_eq!(id.to_string().parse(), Ok(id));
        if crashes {
            all_end(&ids);
        } else {
            assert_eq!(running(&ids), 2);
        }
        drop(link);
        wait_for_programs();
        all_end(&ids);
        assert_eq!(events.try_recv(), Ok(ProgramEvent::Gone(id)));
    }
}

#[test]
fn an_orphan_has_time_to_go_safe_and_no_more_than_it_needs() {
    for (then, grace, code) in [
        ("read line; sleep 0.3; exit 7", 30.0, Some(7)),
        ("sleep 60", 0.3, None),
    ] {
        let mut command = Command::new("sh");
        command
            .args(["-c", &format!("{CHILDREN}; {then}")])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut family = Family::spawn(&mut command).unwrap();
        let (input, output, _) = family.take_pipes();
        let ids = BufReader::new(output.unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        drop(input);
        let started = Instant::now();
        end_orphans(&[family.id()], Duration::from_secs_f64(grace));
        assert!((0.25..10.0).contains(&started.elapsed().as_secs_f64()));
        assert_eq!(family.status().unwrap().code(), code);
        all_end(&ids);
    }
}
