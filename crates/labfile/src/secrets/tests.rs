use std::path::Path;

use rand::{RngExt, SeedableRng};

use super::*;
use crate::Document;

const RIG: &str = r##"name = "loop #2" # the old password: SECRET1
[devices.plc]
command = ["python3", "plc.py", # SECRET2
    "opc.tcp://ana:SECRET3@plc:4840", '--pin', "471", "--login=SECRET4", "plc", "/dev/ttyUSB0", "sesame"]
host = "tcp://ana:SECRET5@plc"
setup = [{ secret = true, write = "LOGIN SECRET6" }, { write = "REMOTE" }]

[[ "notify" ]]
webhook = "https://chat.example.org/in/SECRET7abc"
on = [
    "trip",
]
[[setup]]
write = 'UNLOCK SECRET8'
secret = true
[channels]
command = { quantity = "pressure" }
"##;

#[test]
fn a_rig_loses_its_secrets_and_keeps_its_meaning_and_its_lines() {
    let kept = without_secrets(RIG, FileKind::Wiring);
    let expected = r##"name = "loop #2"
[devices.plc]
command = ["python3", "plc.py",
    "(left out)", "(left out)", "(left out)", "(left out)", "(left out)", "(left out)", "(left out)"]
host = "tcp://(left out)@plc"
setup = [{ secret = true, write = "(left out)" }, { write = "REMOTE" }]






[[setup]]
write = "(left out)"
secret = true
[channels]
command = { quantity = "pressure" }
"##;
    assert_eq!(kept.text, expected);
    assert_eq!(
        kept.kinds,
        [
            "command arguments",
            "secret set-up commands",
            "[[notify]] entries"
        ]
    );
    let again = without_secrets(expected, FileKind::Wiring);
    assert_eq!((again.text.as_str(), again.kinds.len()), (expected, 0));
    let inline = "notify = [\n{ webhook = 'http://a/SECRET' }]\nname = 'a'";
    assert_eq!(
        without_secrets(inline, FileKind::Wiring).text,
        "\n\nname = 'a'"
    );
}

#[test]
fn a_plan_keeps_every_value_whatever_its_outputs_are_called() {
    let plan = "sweep = { command = ['1 V', '2 V'] }\nstep = [{ set = { password = 1234 } }]";
    assert_eq!(
        without_secrets(&format!("{plan} # SECRET"), FileKind::Other).text,
        plan
    );
}

#[test]
fn an_address_loses_only_what_is_secret() {
    for (text, shown) in [
        (
            "no opc.tcp://ana:p/a#s@s@plc:4840/x.",
            "no opc.tcp://(left out)@plc:4840/x.",
        ),
        (
            "(https://hooks.slack.com/services/T/B/x)",
            "(https://hooks.slack.com/(left out))",
        ),
        (
            "'http://lab/a?page=2&api_key=x&sig=y'",
            "'http://lab/a?page=2&api_key=(left out)&sig=(left out)'",
        ),
        (
            "see https://doi.org/10.1/x, https://lab/@ana",
            "see https://doi.org/10.1/x, https://lab/@ana",
        ),
    ] {
        assert_eq!(addresses::hide(text), shown);
        assert_eq!(addresses::hide(shown), shown);
    }
}

#[test]
fn a_drivers_words_lose_what_it_was_given_and_stay_readable() {
    let mut secrets = Secrets::default();
    secrets.add_file(RIG);
    secrets.add_file("command = ['sh', '-c', 'run --token \"SECRET9\" now', 'ana:SECRET0']");
    let said = "plc on /dev/ttyUSB0 now refused SECRET3, SECRET4, SECRET6, SECRET9, SECRET0, sesame and 471 at 14710";
    let hidden = [LEFT_OUT; 6].join(", ");
    assert_eq!(
        secrets.hide_in_quote(said),
        format!("plc on /dev/ttyUSB0 now refused {hidden} and {LEFT_OUT} at 14710")
    );
    assert_eq!(
        secrets.hide("sesame oil, see SECRET7abc"),
        "sesame oil, see (left out)"
    );
    assert_eq!(
        secrets.hide_in_old_message("sesame SECRET4 said: sesame\n    3 | a = 1 # SECRET"),
        "sesame (left out) said: (left out)\n    3 | a = 1"
    );
}

#[test]
fn a_mistake_does_not_quote_a_secret() {
    for line in [
        "webhook = https://chat/SECRET",
        "webhok = \"https://chat/SECRET\"",
        "https://chat/SECRET",
        "password = SECRET",
        "password = \"SECRET",
        "command = \"plc --login SECRET\"",
        "comand = ['plc', 'SECRET']",
        "command = ['plc', 'SECRET' 'SECRET'",
        "poll = 5 Hz # SECRET",
    ] {
        let problems = Document::parse(Path::new("rig.toml"), line.to_owned()).map_or_else(
            |problems| problems,
            |document| {
                drop(document.root());
                document.into_problems()
            },
        );
        let text = problems.to_string();
        assert!(
            text.contains(&format!("1 | {}", &line[..4])) && !text.contains("SECRET"),
            "{text}"
        );
    }
}

#[test]
fn a_mangled_file_keeps_its_lines_and_causes_no_panic() {
    let spare: Vec<char> = "\"'[]{}=.,\n\\°€#@:/".chars().collect();
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..3000 {
        let mut text: Vec<char> = RIG.chars().collect();
        for _ in 0..4 {
            let place = rng.random_range(0..text.len());
            text[place] = spare[rng.random_range(0..spare.len())];
        }
        let text: String = text.into_iter().collect();
        assert_eq!(
            without_secrets(&text, FileKind::Wiring)
                .text
                .matches('\n')
                .count(),
            text.matches('\n').count()
        );
        Secrets::default().add_file(&text);
        drop(Document::parse(Path::new("rig.toml"), text));
    }
}
