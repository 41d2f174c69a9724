//! The rig ends safe when flowloop itself dies or freezes, and `stop` says only what is confirmed. The judge is a
//! power supply that shares no code with flowloop.

use std::io::{BufRead, BufReader, Write};
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::Value;

use crate::daemon::{ended, until};
use crate::devices::{bench, serve};
use crate::lab::{Lab, Running, eventually};

const HEATING: &str = "{ set = { heater = 'on' } }, { record = { for = '9 h' } }";

#[derive(Default)]
struct Panel {
    is_on: bool,
    /// In local mode it answers questions and ignores settings, until it gets `SYST:REM`.
    is_local: bool,
    is_unplugged: bool,
    /// While it is set, the voltage is noisy, and this counts the readings.
    noise: Option<usize>,
}

#[derive(Clone, Default)]
struct Supply(Arc<Mutex<Panel>>);

impl Supply {
    fn panel(&self) -> MutexGuard<'_, Panel> {
        self.0.lock().unwrap()
    }

    fn until_on(&self, is_on: bool) {
        eventually(|| (self.panel().is_on == is_on).then_some(()));
    }

    fn answer(&self, request: &str) -> Option<&'static str> {
        let mut panel = self.panel();
        match request {
            _ if panel.is_unplugged => {}
            "SYST:REM" => panel.is_local = false,
            "OUTP?" => return Some(if panel.is_on { "1" } else { "0" }),
            "MEAS:VOLT?" => {
                const NOISY: [&str; 7] = [
                    "12.04", "11.95", "12.01", "12.02", "11.93", "12.06", "11.97",
                ];
                panel.noise = panel.noise.map(|count| count + 1);
                return Some(
                    panel
                        .noise
                        .map_or("12.0", |count| NOISY[count % NOISY.len()]),
                );
            }
            "OUTP 0" | "OUTP 1" if !panel.is_local => panel.is_on = request == "OUTP 1",
            "OUTP 0;*OPC?" | "OUTP 1;*OPC?" => {
                panel.is_on = if panel.is_local {
                    panel.is_on
                } else {
                    request.starts_with("OUTP 1")
                };
                return Some("1");
            }
            _ => {}
        }
        None
    }

    /// A lab whose rig is this supply. What people are told goes to the file `told`.
    fn lab(&self, steps: &str) -> Lab {
        let supply = self.clone();
        let host = serve(move |mut link| {
            for request in BufReader::new(link.try_clone()?).lines() {
                if let Some(reply) = supply.answer(request?.trim()) {
                    link.write_all(format!("{reply}\n").as_bytes())?;
                }
            }
            Ok(())
        });
        let notify = if cfg!(unix) {
            "notify = [{ command = ['tee', '-a', 'told'] }]"
        } else {
            ""
        };
        let rig = format!(
            "name = 'bench'\n{notify}\ndevices.supply = {{ profile = 'supply.toml', host = '{host}', timeout = '1 s', give_up = '1 min' }}
            channels.U = {{ quantity = 'voltage', device = 'supply', input = 'voltage' }}
            outputs.heater = {{ device = 'supply', output = 'output', safe = 'off' }}"
        );
        let lab = bench(&rig, steps);
        lab.write(
            "supply.toml",
            lab.run("profiles scpi-supply")
                .out
                .replace("[\"*CLS\"]", "['SYST:REM']"),
        );
        lab
    }

    fn heating(&self, lab: &Lab) -> Running {
        let run = Running::start(lab.command("run plan.toml --no-report"));
        self.until_on(true);
        run
    }
}

fn daemon(lab: &Lab) -> Running {
    let daemon = Running::start(lab.command("daemon --rig rig.toml --listen 127.0.0.1:0"));
    until(lab, |_| true);
    daemon
}

fn told(lab: &Lab, words: &str) -> Value {
    let find =
        |told: String| serde_json::from_str(told.lines().find(|line| line.contains(words))?).ok();
    eventually(|| find(std::fs::read_to_string(lab.path("told")).ok()?))
}

/// The guard that an owner has started.
#[cfg(target_os = "linux")]
fn guard_of(owner: &Running) -> Option<u32> {
    let parent = format!("PPid:\t{}\n", owner.id());
    let is_its_own = |status: String| status.contains(&parent);
    crate::lab::guards()
        .find(|(_, folder)| std::fs::read_to_string(folder.join("status")).is_ok_and(is_its_own))
        .map(|(id, _)| id)
}

/// Ends an owner and its guard so that neither can act.
#[cfg(target_os = "linux")]
pub(crate) fn cut_the_power(owner: Running) {
    owner.signal("STOP");
    Running::signal_to(guard_of(&owner).unwrap(), "KILL");
    drop(owner);
}

#[test]
fn a_killed_run_is_made_safe_from_the_files_as_they_were_and_can_be_continued() {
    let supply = Supply::default();
    let lab = supply.lab("{ set = { heater = 'on' } }, { record = { for = '4 s' } }");
    let rig = lab.read("rig.toml");
    let run = supply.heating(&lab);
    lab.wait_until("SELECT count(*) FROM runs");
    lab.write("rig.toml", "half of an ed");
    run.signal("KILL");
    run.finish()
        .says("has crashed or was killed")
        .says("every output was read back at its safe value");
    assert!(!supply.panel().is_on);
    lab.run("journal")
        .exits(0)
        .says("The guard sent the safe values");
    if cfg!(unix) {
        let message = told(&lab, "The guard sent the safe values");
        assert!(
            message["event"] == "failure" && message["details"]["safe"] == true,
            "{message}"
        );
    }
    lab.write("rig.toml", rig)
        .run("run plan.toml --continue --no-report")
        .exits(0);
    assert_eq!(
        lab.query::<String>("SELECT group_concat(status) FROM runs"),
        "interrupted,completed"
    );
}

#[test]
fn a_killed_daemon_is_made_safe_and_its_successor_goes_on_if_the_plan_allows() {
    let supply = Supply::default();
    let lab = supply.lab("{ set = { heater = 'on' } }, { record = { for = '4 s' } }");
    lab.append("plan.toml", "\nschedule = { unattended_restart = true }");
    let first = daemon(&lab);
    lab.run("submit plan.toml").exits(0);
    supply.until_on(true);
    drop(first);
    supply.until_on(false);
    let _second = daemon(&lab);
    assert_eq!(ended(&lab, 1)["state"], "completed");
}

#[cfg(unix)]
#[test]
fn a_frozen_owner_is_ended_by_its_guard_and_sooner_for_a_stop() {
    for is_stopped in [false, true] {
        let supply = Supply::default();
        let lab = supply.lab(HEATING);
        let run = supply.heating(&lab);
        run.signal("STOP");
        if is_stopped {
            lab.run("stop")
                .exits(0)
                .says("its guard sent the safe values")
                .says("every output was read back");
            assert!(!supply.panel().is_on);
        }
        assert_eq!(
            run.finish()
                .says("had frozen, and its guard has ended it")
                .status,
            None
        );
        assert!(!supply.panel().is_on);
        told(&lab, "had frozen");
        lab.run("reset --rig rig.toml")
            .exits(0)
            .says(if is_stopped {
                "1 latched trip"
            } else {
                "not latched"
            });
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_guard_that_dies_or_freezes_is_replaced() {
    let supply = Supply::default();
    let lab = supply.lab(HEATING);
    let run = supply.heating(&lab);
    for signal in ["KILL", "STOP"] {
        let old = eventually(|| guard_of(&run));
        Running::signal_to(old, signal);
        eventually(|| guard_of(&run).filter(|new| *new != old));
    }
    told(&lab, "a new one has taken its place");
    assert!(supply.panel().is_on);
    std::thread::sleep(std::time::Duration::from_secs(2));
    drop(run);
    supply.until_on(false);
}

#[cfg(unix)]
#[test]
fn a_guard_keeps_trying_a_rig_that_is_out_of_reach_and_safe_waits_for_it() {
    let supply = Supply::default();
    let lab = supply.lab(HEATING);
    let run = supply.heating(&lab);
    supply.panel().is_unplugged = true;
    run.signal("KILL");
    lab.run("safe --rig rig.toml")
        .exits(1)
        .says("heater is not confirmed safe");
    assert_eq!(
        told(&lab, "CHECK THE RIG BY HAND")["details"]["safe"],
        false
    );
    supply.panel().is_unplugged = false;
    run.finish().says("The guard sent the safe values");
    assert!(!supply.panel().is_on);
}

#[cfg(target_os = "linux")]
#[test]
fn stop_finds_a_rig_that_a_power_cut_has_left_running() {
    let supply = Supply::default();
    let lab = supply.lab(HEATING);
    cut_the_power(supply.heating(&lab));
    lab.run("probe --rig rig.toml");
    assert!(supply.panel().is_on);
    lab.run("stop")
        .exits(0)
        .says("did not leave it confirmed safe")
        .says("every output was read back");
    assert!(!supply.panel().is_on);
    lab.run("stop").exits(1).says("NOTHING WAS STOPPED");
}

#[cfg(unix)]
#[test]
fn a_clean_end_leaves_no_guard_and_no_alarm() {
    let lab = Supply::default().lab("{ set = { heater = 'on' } }, { record = { for = '1 s' } }");
    // This also waits for every process that has the same standard error.
    let printed = lab.run("run plan.toml --no-report").exits(0);
    assert!(!printed.err.contains("guard") && !lab.read("told").contains("guard"));
    assert_eq!(std::fs::read_dir(lab.state_folder()).unwrap().count(), 0);
}

#[test]
fn stop_fails_while_an_output_is_not_confirmed_and_succeeds_once_it_is() {
    let supply = Supply::default();
    let lab = supply.lab(HEATING);
    let _daemon = daemon(&lab);
    lab.run("submit plan.toml").exits(0);
    supply.until_on(true);
    supply.panel().is_unplugged = true;
    let refused = lab
        .run("stop --json")
        .exits(1)
        .says("THE STOP IS NOT CONFIRMED")
        .json();
    assert!(
        refused["reached"][0]["stopped"] == false
            && refused["reached"][0]["unconfirmed"][0]["output"] == "heater"
    );
    supply.panel().is_unplugged = false;
    until(&lab, |status| status["safe"] == true);
    lab.run("stop").exits(0).says("every output was read back");
    assert!(!supply.panel().is_on);
}

#[test]
fn an_instrument_in_local_mode_is_set_up_again_and_one_with_no_read_back_is_named() {
    for has_read_back in [true, false] {
        let supply = Supply::default();
        let lab = supply.lab(HEATING);
        if !has_read_back {
            lab.edit(
                "supply.toml",
                "\", request = \"OUTP?\", reply = \"{value}\"",
                ";*OPC?\", acknowledge = '1'",
            );
        }
        let run = supply.heating(&lab);
        supply.panel().is_local = true;
        let evidence = if has_read_back {
            "every output was read back"
        } else {
            "there is no read-back for heater"
        };
        lab.run("stop").exits(0).says(evidence);
        supply.until_on(false);
        run.finish().exits(1).says(evidence);
        assert!(
            lab.query::<String>("SELECT text FROM events WHERE kind = 'safe'")
                .contains(evidence)
        );
    }
}

#[test]
fn nothing_starts_without_a_claim_but_the_rig_can_still_be_made_safe() {
    let supply = Supply::default();
    let lab = supply.lab(HEATING);
    let unwritable = |arguments: &str| {
        let mut command = lab.command(arguments);
        crate::lab::Printed::from(
            command
                .env("FLOWLOOP_STATE_DIR", lab.path("rig.toml").join("state"))
                .output()
                .unwrap(),
        )
    };
    unwritable("run plan.toml")
        .exits(1)
        .says("the claim on the rig cannot be stored");
    unwritable("daemon --rig rig.toml --listen 127.0.0.1:0")
        .exits(1)
        .says("cannot be stored");
    supply.panel().is_on = true;
    unwritable("stop --rig rig.toml")
        .exits(1)
        .says("The rig is not latched");
    assert!(!supply.panel().is_on);
    unwritable("safe --rig rig.toml").exits(0);
}

#[cfg(unix)]
#[test]
fn a_claim_whose_files_are_removed_is_taken_again_or_the_rig_stops() {
    for can_be_mended in [true, false] {
        let supply = Supply::default();
        let lab = supply.lab(HEATING);
        let run = supply.heating(&lab);
        run.signal("STOP");
        std::fs::remove_dir_all(lab.state_folder()).unwrap();
        if !can_be_mended {
            std::fs::write(lab.state_folder(), "").unwrap();
        }
        run.signal("CONT");
        if can_be_mended {
            eventually(|| (lab.run("stop").status == Some(0)).then_some(()));
        }
        run.finish().exits(1).says(if can_be_mended {
            "emergency stop"
        } else {
            "has lost its claim"
        });
        assert!(!supply.panel().is_on);
        drop(std::fs::remove_file(lab.state_folder()));
    }
}

#[test]
fn a_sensor_that_has_stuck_lets_nothing_start_after_a_reset_until_it_moves_again() {
    let supply = Supply::default();
    supply.panel().noise = Some(0);
    let lab =
        supply.lab("{ wait = '7 s' }, { set = { heater = 'on' } }, { record = { for = '20 s' } }");
    lab.edit(
        "rig.toml",
        "timeout = '1 s'",
        "timeout = '1 s', poll = '10 Hz'",
    );
    lab.append(
        "rig.toml",
        "\ninterlocks.high = { channel = 'U', above = '20 V', action = 'shutdown' }",
    );
    let run = Running::start(lab.command("run plan.toml --no-report"));
    eventually(|| supply.panel().noise.take_if(|count| *count > 55));
    run.finish().exits(1).says("U seems to be stuck");

    lab.write(
        "plan.toml",
        "rig = 'rig.toml'\nstep = [{ set = { heater = 'on' } }, { record = { for = '1 s' } }]",
    );
    lab.run("reset").exits(0);
    lab.run("run plan.toml --no-report")
        .exits(1)
        .says("U seems to be stuck");
    assert_eq!(lab.query::<i64>("SELECT count(*) FROM runs"), 1);
    supply.panel().noise = Some(0);
    lab.run("reset").exits(0);
    lab.run("run plan.toml --no-report").exits(0);
}

#[test]
fn the_status_has_live_readings_while_an_output_cannot_be_made_safe() {
    let supply = Supply::default();
    let lab = supply.lab(HEATING);
    lab.write("supply.toml", lab.run("profiles scpi-supply").out);
    *supply.panel() = Panel {
        is_on: true,
        is_local: true,
        ..Panel::default()
    };
    let _daemon = daemon(&lab);
    until(&lab, |status| {
        status["state"] == "fault" && status["readings"][0]["value"] == 12.0
    });
}

#[test]
fn the_claim_the_stop_and_the_guard_follow_an_edit_to_another_instrument() {
    let (first, second) = (Supply::default(), Supply::default());
    let lab = first.lab("{ wait = '1 s' }");
    let owner = daemon(&lab);
    until(&lab, |status| status["state"] == "idle");
    lab.write("old.toml", lab.read("rig.toml"));
    let edited = second.lab("{ wait = '1 s' }").read("rig.toml");
    lab.write("rig.toml", &edited).write("twin.toml", &edited);
    let edit = until(&lab, |status| status["rig_edit"]["needs_accepting"] == true);
    told(&lab, "devices.supply.host was");
    lab.run(&format!("accept --edit {}", edit["rig_edit"]["id"]))
        .exits(0);
    let heat = || {
        until(&lab, |status| {
            status["rig_version"] == 2 && status["state"] == "idle"
        });
        lab.run("set heater=on").exits(0);
        second.until_on(true);
    };
    heat();
    lab.run("safe --rig old.toml").exits(0);
    lab.run("probe --rig twin.toml").says("in use");
    lab.run("stop --rig twin.toml").exits(0);
    assert!(!second.panel().is_on);
    lab.run("reset").exits(0);
    heat();
    owner.signal("KILL");
    second.until_on(false);
    assert!(!first.panel().is_on);
}

#[cfg(unix)]
#[test]
fn a_picture_is_kept_with_its_run_and_a_camera_that_fails_costs_only_a_warning() {
    let lab = Supply::default().lab(
        "{ picture = 'good' }, { picture = 'dark' }, { picture = 'slow' }, { picture = 'good' }",
    );
    lab.write("view.png", "pixels").append(
        "rig.toml",
        "\ncameras.good = { command = ['cp', 'view.png', '{file}'], extension = 'png' }
        cameras.dark = { command = ['cp', 'nothing', '{file}'] }
        cameras.slow = { command = ['sh', '-c', 'sleep 60', '{file}'], timeout = '1 s' }",
    );
    let run = lab.json("run plan.toml --no-report")["runs"][0].take();
    assert_eq!(
        (&run["notebook"][1]["text"], &run["notebook"][1]["bytes"]),
        (&"good-2.png".into(), &6.into())
    );
    let warnings = run["warnings"].to_string();
    assert!(
        warnings.contains("camera dark took no picture")
            && warnings.contains("did not end within 1 s"),
        "{warnings}"
    );
}
