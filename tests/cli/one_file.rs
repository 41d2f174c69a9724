//! What is left on the disk: one whole file after a clean end, and room after a deletion.
#![cfg(unix)]

use crate::daemon::{ended, start, submit};
use crate::lab::{Lab, Printed};

const RECORD: &str = "step = [{ record = { for = '1 s' } }]";

#[track_caller]
fn assert_one_file(lab: &Lab) {
    let left =
        ["-wal", "-shm", ".lock"].map(|ending| lab.path(&format!("flowloop.db{ending}")).exists());
    assert_eq!(left, [false; 3]);
}

#[test]
fn every_clean_end_leaves_one_file() {
    let lab = Lab::new();
    lab.plan(RECORD)
        .write("table.csv", "time [s],P [bar]\n0,1\n1,2\n2,3\n");
    let runs = ["run plan.toml --sim --no-report"; 8];
    for command in runs.into_iter().chain([
        "import table.csv",
        "exclude 1 wet",
        "delete 2 --yes",
        "runs",
    ]) {
        lab.run(command).exits(0);
        assert_one_file(&lab);
    }
    let daemon = start(&lab, "");
    ended(&lab, submit(&lab, RECORD));
    daemon.signal("TERM");
    daemon.finish().exits(0);
    assert_one_file(&lab);
}

/// Runs a script in which the folder `small` is a disk of 16 MB, and `run` adds a run to the database there.
fn on_a_small_disk(script: &str) -> Printed {
    let lab = Lab::quiet();
    lab.plan("step = [{ set = { liquid_flow = '2 kg/s' } }, { record = { for = '60 s' } }]");
    let start = r#"set -e; mkdir small; mount -t tmpfs -o size=16m none small
        flowloop() { "$FLOWLOOP" --db small/f.db "$@"; }
        run() { flowloop run plan.toml --sim --no-report; }
        free() { df --output=avail small | tail -1; }
        fill() { cat /dev/zero >small/filler || [ $(free) = 0 ]; }"#;
    let end =
        "[ $(free) -gt $((before + 500)) ]; flowloop verify; [ ! -L small/f.db ]; flowloop journal";
    lab.write("script.sh", format!("{start}\n{script}\n{end}"));
    lab.shell("FLOWLOOP=$0 unshare -rm sh -x script.sh")
        .output()
        .unwrap()
        .into()
}

#[test]
#[ignore = "needs a user namespace, to mount a small disk"]
fn runs_are_deleted_on_a_disk_that_they_have_filled_with_no_other_disk_to_help() {
    let script = "mount -t tmpfs -o size=4k none /var/tmp; while run; do :; done
        before=$(free); flowloop delete 1 2 3 --yes";
    on_a_small_disk(script)
        .exits(0)
        .says("disk is full")
        .says("run 3 (plan) was deleted");
}

#[test]
#[ignore = "needs a user namespace, to mount a small disk"]
fn runs_and_sound_are_deleted_in_what_little_room_there_is() {
    let script = "mount -t tmpfs -o size=4k none /var/tmp; run; run; run; fill
        if flowloop delete 1 --yes; then exit 9; fi
        truncate -s -300k small/filler; before=$(free); flowloop delete 1 --yes
        rm small/filler; fill; truncate -s -300k small/filler; flowloop delete 2 --sound --yes";
    on_a_small_disk(script)
        .exits(0)
        .says("free 1 MB there")
        .says("run 2 (plan) had its sound deleted");
}

#[test]
#[ignore = "needs a user namespace, to mount a small disk"]
fn runs_are_deleted_with_no_room_at_all_by_way_of_another_disk() {
    let script = "mount -t tmpfs none /var/tmp; run; run; fill; before=0; flowloop runs; flowloop delete 1 --yes
        [ -z \"$(ls /var/tmp)\" ]";
    on_a_small_disk(script)
        .exits(0)
        .says("run 1 (plan) was deleted");
}
