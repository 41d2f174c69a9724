//! Webhooks and commands are told, and hold nothing up.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use serde_json::Value;

use crate::daemon::{QUICK, ended, start, submit};
use crate::interlocks::{FLOWING, with_fault};
use crate::lab::{Lab, RIG, Running, eventually};

/// The next message to a webhook, and the connection to answer it on.
fn receive(hook: &TcpListener) -> (Value, TcpStream) {
    let (_, body, connection) = receive_text(hook);
    (serde_json::from_str(&body).unwrap(), connection)
}

/// The next request, as the lines of its head and its body.
fn receive_text(hook: &TcpListener) -> (Vec<String>, String, TcpStream) {
    let mut request = BufReader::new(hook.accept().unwrap().0);
    let head: Vec<String> = request
        .by_ref()
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .collect();
    let mut body = vec![
        0;
        head.iter()
            .find_map(|line| line.strip_prefix("content-length: "))
            .unwrap()
            .parse()
            .unwrap()
    ];
    request.read_exact(&mut body).unwrap();
    assert_eq!(head[0], "POST /hook HTTP/1.1");
    (head, String::from_utf8(body).unwrap(), request.into_inner())
}

fn hook_for(lab: &Lab, format: &str) -> TcpListener {
    let hook = TcpListener::bind("127.0.0.1:0").unwrap();
    lab.append(
        RIG,
        &format!(
            "[[notify]]\nwebhook = 'http://{}/hook'\nformat = '{format}'\n",
            hook.local_addr().unwrap()
        ),
    );
    hook
}

#[test]
fn a_command_is_told_of_a_leak_a_trip_a_failure_and_the_end_as_data() {
    let lab = Lab::quiet();
    lab.append(RIG, "fault = [{ channel = 'P3', value = '330 kPa', at = '200 s' }]\n[[notify]]\ncommand = ['tee', '-a', 'told.json']\n");
    let _daemon = start(&lab, "");
    let name = "$(touch run); `touch run` \" & |";
    let steps = "step = [{ set = { liquid_flow = '4 kg/s' } }, { wait = '60 s' }, { record = { for = '30 s', as = 'baseline' } },
        { set = { leak_valve = '60 %' } }, { wait = '10 s' }, { record = { for = '30 s' } }]";
    submit(
        &lab,
        &format!(
            "name = '{name}'\nschedule = {{ repeats = 2 }}\n{steps}\nanalysis = [{{ kind = 'leak' }}]"
        ),
    );
    ended(&lab, 1);
    let told = eventually(|| {
        std::fs::read_to_string(lab.path("told.json"))
            .ok()
            .filter(|told| told.matches('\n').count() == 4)
    });
    let told: Vec<Value> = told
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    for event in ["leak", "trip", "failure", "end"] {
        assert!(
            told.iter().any(|message| message["event"] == event
                && message["plan"] == name
                && message["simulated"] == true),
            "{event}"
        );
    }
    assert!(!lab.path("run").exists());
}

#[test]
fn a_webhook_gets_json_and_one_that_hangs_holds_up_nothing() {
    let lab = Lab::new();
    let hook = TcpListener::bind("127.0.0.1:0").unwrap();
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
        let (message, connection) = receive(&hook);
        assert_eq!(
            message["details"],
            serde_json::json!({ "status": "completed", "safe": true })
        );
        assert_eq!(ended(&lab, job)["state"], "completed");
        unanswered.push(connection);
    }
    drop(unanswered[1].write_all(b"HTTP/1.1 500 Broken\r\ncontent-length: 0\r\n\r\n"));
    eventually(|| {
        lab.run("journal")
            .out
            .contains("a notification failed")
            .then_some(())
    });
}

/// Discord's "Execute Webhook" needs `content`, and a Teams workflow needs `attachments` with an Adaptive Card. Slack's
/// "Formatting text" has &, < and > escaped. ntfy takes the text as the body, and the rest as headers.
#[test]
fn each_service_gets_the_form_that_it_documents_with_the_text_as_text() {
    let lab = Lab::new();
    let [discord, teams, slack, ntfy] =
        ["discord", "teams", "slack", "ntfy"].map(|format| hook_for(&lab, format));
    lab.edit(
        RIG,
        "name = \"glycerol loop\"",
        "name = '*é* <!here> @everyone'",
    );
    let _daemon = start(&lab, "");
    submit(&lab, QUICK);
    for (hook, place, text) in [
        (&discord, "/content", r"\*é\* \<!here\> @everyone"),
        (
            &teams,
            "/attachments/0/content/body/0/inlines/0/text",
            "*é* <!here> @everyone",
        ),
        (&slack, "/text", "*é* &lt;!here&gt; @everyone"),
    ] {
        let (message, _) = receive(hook);
        assert!(
            message
                .pointer(place)
                .and_then(Value::as_str)
                .is_some_and(|own| own.contains(text)),
            "{message}"
        );
        assert!(
            place != "/content" || message["allowed_mentions"]["parse"] == serde_json::json!([])
        );
    }
    let (head, body, _) = receive_text(&ntfy);
    assert!(
        body.starts_with("*é* <!here> @everyone (simulated): the campaign ended as completed"),
        "{body}"
    );
    assert!(head.contains(&"title: flowloop".to_owned()), "{head:?}");
}

#[test]
fn a_person_gets_one_message_for_one_event() {
    for (fault, words) in [
        (
            "channel = 'P3', value = '330 kPa'",
            "nothing starts until it is reset",
        ),
        (
            "channel = 'liquid_flow', value = '-1 kg/s'",
            "the campaign ended as failed: interlock reverse_flow",
        ),
    ] {
        let lab = with_fault(&format!("{fault}, at = '200 s', for = '8 s'"));
        let hook = hook_for(&lab, "ntfy");
        let daemon = start(&lab, "");
        let job = submit(&lab, &FLOWING.replace("60 s", "300 s"));
        let (_, body, mut connection) = receive_text(&hook);
        connection
            .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n")
            .unwrap();
        assert!(body.contains(words), "{body}");
        ended(&lab, job);
        daemon.signal("TERM");
        daemon.finish().exits(0);
        hook.set_nonblocking(true).unwrap();
        assert!(
            hook.accept().is_err(),
            "there is a second message after: {body}"
        );
    }
}

#[test]
#[ignore = "needs Python with aiosmtpd and trustme"]
fn e_mail_arrives_at_aiosmtpd_and_a_wrong_password_is_told() {
    for (security, password) in [
        ("starttls", "right"),
        ("tls", "right"),
        ("none", ""),
        ("starttls", "wrong"),
    ] {
        let lab = Lab::new();
        let mut server = crate::peers::python("mail_server.py");
        let mut server = server
            .arg(lab.path(""))
            .arg(security)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let address = BufReader::new(server.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        let login = if password.is_empty() {
            ""
        } else {
            "user = 'loop'\npassword_file = 'mail.txt'"
        };
        lab.write("rigs/mail.txt", format!("{password}\r\n"));
        lab.append(RIG, &format!("[[notify]]\nemail = ['a@example.org', 'b@example.org']\nserver = '{address}'\nsecurity = '{security}'\n{login}"));
        lab.edit(
            RIG,
            "name = \"glycerol loop\"",
            "name = \"tubería\\r\\nBcc: c@example.org\"",
        );
        let mut command = crate::daemon::command(&lab, "");
        command.env("SSL_CERT_FILE", lab.path("authority.pem"));
        let _daemon = Running::start(command);
        crate::daemon::until(&lab, |_| true);
        lab.run("stop").exits(0);
        if password == "wrong" {
            lab.wait_until(
                "SELECT count(*) FROM journal WHERE text LIKE 'a notification failed: %535%'",
            );
        } else {
            let told: Value = eventually(|| {
                serde_json::from_slice(&std::fs::read(lab.path("told.json")).ok()?).ok()
            });
            assert_eq!(
                told["to"],
                serde_json::json!(["a@example.org", "b@example.org"])
            );
            for part in ["subject", "text"] {
                assert!(
                    told[part].as_str().is_some_and(
                        |text| text.starts_with("tubería") && text.contains("emergency stop")
                    ),
                    "{told}"
                );
            }
        }
        assert!(server.wait().unwrap().success());
    }
}

#[test]
fn e_mail_that_could_not_be_sent_safely_is_a_mistake_in_the_rig_file() {
    for (keys, words) in [
        ("email = 'lab'\nserver = 'mail'", "not an e-mail address"),
        ("email = 'a@example.org'", "server"),
        (
            "email = 'a@example.org'\nserver = 'mail'\nuser = 'a'",
            "both user and password_file",
        ),
        (
            "email = 'a@example.org'\nserver = 'mail:25'\nsecurity = 'none'\nuser = 'a'\npassword_file = 'b'",
            "without encryption",
        ),
    ] {
        Lab::new()
            .append(RIG, &format!("[[notify]]\n{keys}"))
            .run(&format!("check {RIG}"))
            .exits(2)
            .says(words);
    }
}

#[test]
fn a_failed_message_is_sent_again_and_a_redirect_is_no_success() {
    let lab = Lab::new();
    let hook = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/hook", hook.local_addr().unwrap());
    lab.append(
        RIG,
        &format!("[[notify]]\nwebhook = '{url}'\non = ['trip']\n"),
    );
    let _daemon = start(&lab, "");
    lab.run("stop").exits(0);
    for answer in [
        "503 Busy".to_owned(),
        format!("302 Found\r\nlocation: {url}"),
    ] {
        let (message, mut connection) = receive(&hook);
        assert_eq!(message["event"], "trip");
        write!(connection, "HTTP/1.1 {answer}\r\ncontent-length: 0\r\n\r\n").unwrap();
    }
    lab.wait_until("SELECT count(*) FROM journal WHERE text LIKE 'a notification failed: % answered with a redirect%'");
}

#[test]
fn a_fault_between_jobs_and_its_end_are_journalled_and_sent() {
    let lab = with_fault("device = 'gas_meter', kind = 'silent', at = '5 s', for = '20 s'");
    lab.append(RIG, "[[notify]]\ncommand = ['tee', '-a', 'told.json']\n");
    let _daemon = start(&lab, "--speed 20");
    for text in ["gas_meter", "the fault has ended"] {
        eventually(|| {
            std::fs::read_to_string(lab.path("told.json"))
                .ok()
                .filter(|told| told.contains(text))
        });
        lab.wait_until(&format!(
            "SELECT count(*) FROM journal WHERE kind = 'fault' AND text LIKE '%{text}%'"
        ));
    }
}

#[test]
#[ignore = "needs Python with trustme"]
fn a_webhook_under_the_laboratory_s_own_authority_is_trusted_only_once_the_system_trusts_that() {
    for is_trusted in [true, false] {
        let lab = Lab::new();
        let mut server = crate::peers::python("https_hook.py");
        let mut server = server
            .arg(lab.path(""))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let url = BufReader::new(server.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        lab.append(RIG, &format!("[[notify]]\nwebhook = '{url}'\n"));
        let mut command = crate::daemon::command(&lab, "");
        command.envs(is_trusted.then(|| ("SSL_CERT_FILE", lab.path("authority.pem"))));
        let _daemon = Running::start(command);
        crate::daemon::until(&lab, |_| true);
        lab.run("stop").exits(0);
        match is_trusted {
            true => eventually(|| lab.path("told.json").exists().then_some(())),
            false => lab.wait_until("SELECT count(*) FROM journal WHERE text LIKE '%certificate%'"),
        }
        assert!(server.wait().unwrap().success());
    }
}
