//! Messages arrive, and services that say no are heeded.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::daemon::{QUICK, ended, start, submit};
use crate::lab::{Lab, RIG, eventually};

const PATIENCE: Duration = Duration::from_secs(60);

/// A webhook that gives each call the next of these answers, and tells when it came.
fn webhook(lab: &Lab, answers: &'static [&str]) -> Receiver<Instant> {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    lab.append(
        RIG,
        &format!(
            "[[notify]]\nwebhook = 'http://{}/hook'\n",
            server.local_addr().unwrap()
        ),
    );
    let (called, calls) = mpsc::channel();
    std::thread::spawn(move || {
        for (connection, answer) in server.incoming().zip(answers.iter().cycle()) {
            let mut request = BufReader::new(connection.unwrap());
            let head: Vec<_> = request
                .by_ref()
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .collect();
            let length = head
                .iter()
                .find_map(|line| line.strip_prefix("content-length: "))
                .unwrap();
            request
                .read_exact(&mut vec![0; length.parse().unwrap()])
                .unwrap();
            called.send(Instant::now()).unwrap_or(());
            write!(
                request.get_mut(),
                "HTTP/1.1 {answer}\r\ncontent-length: 0\r\n\r\n"
            )
            .unwrap();
        }
    });
    calls
}

fn journal_says(lab: &Lab, text: &str, times: usize) {
    eventually(|| (lab.json("journal").to_string().matches(text).count() >= times).then_some(()));
}

#[test]
fn a_webhook_that_refuses_is_not_tried_again_and_one_that_is_busy_is_waited_for() {
    let lab = Lab::new();
    let gone = webhook(&lab, &["404 Not Found"]);
    let forbidden = webhook(&lab, &["403 Forbidden"]);
    let busy = webhook(
        &lab,
        &[
            "429 Wait\r\nRetry-After: 3",
            "503 Wait\r\nRetry-After: 3",
            "200 OK",
        ],
    );
    let _daemon = start(&lab, "");
    ended(&lab, submit(&lab, QUICK));
    let calls = [(); 3].map(|()| busy.recv_timeout(PATIENCE).unwrap());
    assert!(
        calls
            .windows(2)
            .all(|pair| pair[1] - pair[0] >= Duration::from_secs(3))
    );
    assert_eq!(
        (gone.try_iter().count(), forbidden.try_iter().count()),
        (1, 1)
    );
    ended(&lab, submit(&lab, QUICK));
    journal_says(&lab, "answered 404", 2);
    assert_eq!(gone.try_iter().count(), 0);
}

#[test]
fn each_address_gets_the_mail_once_whatever_the_server_says_of_the_others() {
    let lab = Lab::new();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let addresses =
        "['closed@example.org', 'ana@example.org', 'a..b@example.org', 'later@example.org']";
    let place = server.local_addr().unwrap();
    lab.append(
        RIG,
        &format!("[[notify]]\nemail = {addresses}\nserver = '{place}'\nsecurity = 'none'\n"),
    );
    let _daemon = start(&lab, "");
    submit(&lab, QUICK);
    let mut delivered = Vec::new();
    for later in ["451 greylisted", "250 ok"] {
        let mut connection = server.accept().unwrap().0;
        let mut lines = BufReader::new(connection.try_clone().unwrap())
            .lines()
            .map(Result::unwrap);
        write!(connection, "220 ready\r\n").unwrap();
        while let Some(line) = lines.next() {
            let answer = match line.as_str() {
                "EHLO [127.0.0.1]" | "EHLO localhost" => panic!("{line}"),
                "RCPT TO:<closed@example.org>" => "550 no such user",
                "RCPT TO:<later@example.org>" => later,
                "DATA" => {
                    write!(connection, "354 go on\r\n").unwrap();
                    let message: Vec<String> =
                        lines.by_ref().take_while(|line| line != ".").collect();
                    assert!(
                        message.contains(&"MIME-Version: 1.0".to_owned()),
                        "{message:?}"
                    );
                    "250 ok"
                }
                _ => "250 ok",
            };
            delivered.extend(
                line.strip_prefix("RCPT TO:")
                    .filter(|_| answer == "250 ok")
                    .map(str::to_owned),
            );
            write!(connection, "{answer}\r\n").unwrap();
        }
    }
    assert_eq!(delivered, ["<ana@example.org>", "<later@example.org>"]);
    journal_says(&lab, "closed@example.org is refused", 1);
}

#[test]
#[cfg(target_os = "linux")]
fn a_command_that_fails_leaves_no_child_and_one_that_succeeds_may_finish_in_a_child() {
    let lab = Lab::new();
    lab.append(
        RIG,
        "[[notify]]\ncommand = ['sh', '-c', 'sleep 600 & echo $! >>child; exit 1']\n",
    );
    lab.append(
        RIG,
        "[[notify]]\ncommand = ['sh', '-c', '(sleep 0.5; touch sent) &']\n",
    );
    let _daemon = start(&lab, "");
    ended(&lab, submit(&lab, QUICK));
    journal_says(&lab, "a notification failed", 1);
    let facts = format!("/proc/{}/stat", lab.read("child").lines().next().unwrap());
    eventually(|| {
        std::fs::read_to_string(&facts)
            .map_or(true, |facts| facts.contains(") Z"))
            .then_some(())
    });
    eventually(|| lab.path("sent").exists().then_some(()));
}
