//! No webhook or password is stored, logged or sent, and those that an old database holds stay in it.
#![cfg(unix)]

use std::path::Path;

use rusqlite::Connection;

use crate::api::Api;
use crate::daemon::{QUICK, ended, start, submit};
use crate::lab::{Lab, RIG};

const RECORD: &str = "step = [{ record = { for = '2 s' } }]";

/// Every file under a path that has the word in it, as text or as a trace's hex.
fn holders(path: &Path) -> Vec<String> {
    if path.is_dir() {
        return path
            .read_dir()
            .unwrap()
            .flat_map(|entry| holders(&entry.unwrap().path()))
            .collect();
    }
    let text = String::from_utf8_lossy(&std::fs::read(path).unwrap()).into_owned();
    let holds = text.contains("SECRET") || text.contains("53 45 43 52 45 54");
    Vec::from_iter(holds.then(|| path.display().to_string()))
}

/// Makes all that can be made of the database, in the folder `out`.
fn assert_no_output_has_one(lab: &Lab) {
    std::fs::create_dir_all(lab.path("out")).unwrap();
    for command in [
        "show 1",
        "show 1 --json",
        "runs --json",
        "journal --json",
        "report 1 --out out/report.html",
        "export 1 --format bundle --out out/bundle",
        "export 1 --out out/tables",
        "backup out/copy.db",
        "verify --db out/copy.db",
    ] {
        let printed = lab.run(command).exits(0);
        assert!(
            !(printed.out + &printed.err).contains("SECRET"),
            "{command}"
        );
    }
    assert_eq!(holders(&lab.path("out")), [""; 0]);
}

#[test]
fn a_driver_that_tells_all_it_knows_gives_nothing_away() {
    const DRIVER: &str = r#"
        echo "started with $* and $PLC_PASSWORD" >&2
        while read -r line; do
            id=${line#*:}; n=$((n + 1))
            [ $n = 6 ] && [ ! -e crashed ] && touch crashed && echo "no login at $1 with $3" >&2 && exit 1
            echo "{\"id\":${id%%,*},\"protocol\":1,\"inputs\":{\"t\":20},\"notice\":\"it took $3\"}"
        done"#;
    let lab = Lab::new();
    lab.write("plc.sh", DRIVER);
    lab.write(
        "plc.toml",
        "protocol = 'program' # SECRET1\ncommand = ['sh']\ninputs.t = { unit = 'degC' }",
    );
    lab.write(
        "rig.toml",
        "# SECRET2\n[[notify]]\nwebhook = 'http://ana:SECRET3@127.0.0.1:9/SECRET4'\non = ['leak']\n\
        [[notify]]\ncommand = ['tee', '-a', 'told.txt']\n[devices.plc]\nprofile = 'plc.toml'\n\
        command = ['sh', 'plc.sh', 'opc.tcp://ana:SECRET5@plc.invalid', '--login', 'SECRET6']\n\
        [channels]\nT = { quantity = 'temperature', device = 'plc', input = 't' }",
    );
    lab.write(
        "plan.toml",
        "rig = 'rig.toml' # SECRET7\nstep = [{ record = { for = '3 s' } }]",
    );
    let mut run = lab.command("run plan.toml --no-report -vv --trace trace.jsonl");
    let printed = crate::lab::Printed::from(run.env("PLC_PASSWORD", "SECRET8").output().unwrap());
    let printed = printed
        .exits(0)
        .says("last said: no login at (left out) with (left out)");
    assert!(!(printed.out + &printed.err).contains("SECRET"));
    for file in ["flowloop.db", "trace.jsonl", "told.txt"] {
        assert_eq!(holders(&lab.path(file)), [""; 0]);
    }
    assert_no_output_has_one(&lab);
}

#[test]
fn what_an_old_database_holds_stays_out_of_every_output() {
    let lab = Lab::new();
    let old = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/0.3.0/flowloop.db");
    std::fs::copy(old, lab.path("flowloop.db")).unwrap();
    let said = "plc: its program last said: SECRET3 failed at opc.tcp://ana:SECRET4@plc";
    Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch(&format!(
            "UPDATE documents SET text = text || '\n# SECRET1';
            UPDATE documents SET text = text || '\n[[notify]]\nwebhook = \"https://chat.example.org/SECRET2\"
                [devices.plc]\ncommand = [\"plc\", \"SECRET3\"]' WHERE role = 'rig';
            UPDATE runs SET reason = '{said}'; UPDATE campaigns SET reason = '{said}';
            INSERT INTO events VALUES (1, 1, 0, 'warning', '{said}'), (1, NULL, 0, 'fault', '{said}');
            INSERT INTO journal VALUES ('2026-01-01T00:00:00Z', 0, 'fault', '{said}');
            INSERT INTO trips VALUES (NULL, '2026-01-01T00:00:00Z', 0, 'plc', '{said}', '{{}}', 0);
            INSERT INTO jobs VALUES (NULL, 1, 'a', 'a', '# SECRET5', 1, 1, NULL, NULL, 'failed', '{said}', 0);"
        ))
        .unwrap();
    // A gap is part of its run's checksum, so it is put in as 0.3.0 did that.
    let channel: i64 = lab.query("SELECT min(id) FROM channels WHERE run_id = 1");
    let row = [
        &channel.to_le_bytes()[..],
        &1f64.to_le_bytes(),
        &2f64.to_le_bytes(),
        said.as_bytes(),
    ]
    .concat();
    let crc = crc::Crc::<u64>::new(&crc::CRC_64_XZ)
        .checksum(&row)
        .cast_signed();
    let checksum = lab
        .query::<i64>("SELECT checksum FROM runs WHERE id = 1")
        .wrapping_add(crc);
    let sql = format!(
        "INSERT INTO gaps VALUES ({channel}, 1, 2, '{said}'); UPDATE runs SET checksum = {checksum} WHERE id = 1"
    );
    Connection::open(lab.path("flowloop.db"))
        .unwrap()
        .execute_batch(&sql)
        .unwrap();
    lab.run("verify").exits(0);

    assert_no_output_has_one(&lab);
    lab.run("journal --db out/copy.db")
        .says("(left out) failed at opc.tcp://(left out)@plc");
    assert_eq!(lab.json("show 1 --db out/copy.db"), lab.json("show 1"));
    let _daemon = start(&lab, "");
    assert!(!lab.json("status").to_string().contains("SECRET"));
}

#[test]
fn a_plan_and_a_rig_with_comments_are_known_again_however_they_were_stored() {
    for is_stored_whole in [false, true] {
        let lab = Lab::new();
        lab.append(RIG, "[[notify]]\nwebhook = 'http://127.0.0.1:9/SECRET'\n");
        lab.plan(&format!("# Ana's plan\n{RECORD} # short"))
            .run("run plan.toml --sim --no-report")
            .exits(0);
        if is_stored_whole {
            let database = Connection::open(lab.path("flowloop.db")).unwrap();
            for (role, file) in [("plan", "plan.toml"), ("rig", RIG)] {
                database
                    .execute(
                        "UPDATE documents SET text = ? WHERE role = ?",
                        [&lab.read(file), role],
                    )
                    .unwrap();
            }
        }
        let printed = lab
            .run("run plan.toml --sim --no-report --continue")
            .exits(0);
        assert!(!printed.err.contains("changed"), "{}", printed.err);
        assert_eq!(lab.query::<i64>("SELECT count(*) FROM runs"), 1);
        lab.edit("plan.toml", "2 s", "3 s");
        lab.run("run plan.toml --sim --no-report --continue")
            .exits(2);
    }
}

#[test]
fn a_job_and_a_note_lose_their_secrets_and_forge_no_line_of_the_log() {
    let lab = Lab::new();
    lab.append(
        RIG,
        "[[notify]]\nwebhook = 'http://127.0.0.1:9/in/SECRET1'\non = ['leak']\n",
    );
    let daemon = start(&lab, "");
    let job = submit(&lab, &format!("# SECRET2\nname = \"a\\u001b[2J\"\n{QUICK}"));
    assert_eq!(ended(&lab, job)["state"], "completed");
    lab.write("plans/mine.toml", lab.read("plan.toml"));
    let api = Api::of(&lab);
    let [visitor, editor] = ["", &api.bearer].map(|token| api.ask("GET /api/plans", token, "").1);
    assert!(
        visitor.contains("mine.toml")
            && !visitor.contains("SECRET")
            && editor.contains("# SECRET2")
    );
    let status = api.ask("GET /", "Accept: text/plain\r\n", "").1;
    assert!(
        status.contains("[2J") && !status.contains('\u{1b}'),
        "{status}"
    );
    let note = "see http://127.0.0.1:9/in/SECRET1\n2027-01-01 03:00:00 +00:00  operator: reset";
    assert!(
        lab.command("note")
            .arg(note)
            .output()
            .unwrap()
            .status
            .success()
    );
    daemon.signal("TERM");
    let log = daemon.finish().exits(0).says("see (left out)").err;
    assert!(
        !log.contains("SECRET")
            && !log.contains('\u{1b}')
            && !log.contains("\n2027-01-01 03:00:00"),
        "{log}"
    );
    assert_eq!(holders(&lab.path("flowloop.db")), [""; 0]);
}
