//! Webhooks and commands are told, and hold nothing up.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use serde_json::Value;

use crate::daemon::{QUICK, ended, start, submit};
use crate::lab::{Lab, RIG, eventually};

#[test]
fn a_command_is_told_of_a_leak_a_trip_a_failure_and_the_end_as_data() {
    let lab = Lab::new();
    lab.edit(RIG, "48 kHz", "8 kHz");
    lab.append(RIG, "fault = [{ channel = 'P3', value = '330 kPa', at = '200 s' }]\n[[notify]]\ncommand = ['tee', '-a', 'told.json']\n");
    let _daemon = start(&lab, "");
    let name = "$(touch run); `touch run` \" & |";
    let steps = "step = [{ set = { liquid_flow = '4 kg/s' } }, { wait = '60 s' }, { record = { for = '30 s', as = 'baseline' } },
        { set = { leak_valve = '60 %' } }, { wait = '10 s' }, { record = { for = '30 s' } }]";
    submit(&lab, &format!("name = '{name}'\nschedule = {{ repeats = 2 }}\n{steps}\nanalysis = [{{ kind = 'leak' }}]"));
    ended(&lab, 1);
    let told = eventually(|| {
        std::fs::read_to_string(lab.path("told.json")).ok().filter(|told| told.matches('\n').count() == 4)
    });
    let told: Vec<Value> = told.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for event in ["leak", "trip", "failure", "end"] {
        assert!(
            told.iter()
                .any(|message| message["event"] == event && message["plan"] == name && message["simulated"] == true),
            "{event}"
        );
    }
    assert!(!lab.path("run").exists());
}

#[test]
fn a_webhook_gets_json_and_one_that_hangs_holds_up_nothing() {
    let (lab, hook) = (Lab::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    lab.append(
        RIG,
        &format!(
            "[[notify]]\nwebhook = 'http://{}/hook'\non = ['end']\n[[notify]]\ncommand = ['sleep', '15']\n",
            hook.local_addr().unwrap()
        ),
    );
    let _daemon = start(&lab, "");
    let mut unanswered = Vec::new();
    for _ in 0..2 {
        let job = submit(&lab, QUICK);
        let mut request = BufReader::new(hook.accept().unwrap().0);
        let head: Vec<String> =
            request.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let mut body =
            vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap().parse().unwrap()];
        request.read_exact(&mut body).unwrap();
        assert_eq!(head[0], "POST /hook HTTP/1.1");
        assert_eq!(
            serde_json::from_slice::<Value>(&body).unwrap()["details"],
            serde_json::json!({ "status": "completed", "safe": true })
        );
        assert_eq!(ended(&lab, job)["state"], "completed");
        unanswered.push(request.into_inner());
    }
    drop(unanswered[1].write_all(b"HTTP/1.1 500 Broken\r\ncontent-length: 0\r\n\r\n"));
    eventually(|| lab.run("journal").out.contains("a notification failed").then_some(()));
}
