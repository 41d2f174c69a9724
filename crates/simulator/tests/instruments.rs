//! Probing a virtual rig through a rig file that is wrong, and what its instruments do when left alone.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use daq::{Clock, Daq};
use flowloop_simulator::VirtualRig;
use rig::{DeviceId, FaultKind, Rig};
use tokio::time::sleep;

/// An example rig with some text replaced.
fn rig(name: &str, edits: &[(&str, &str)]) -> Rig {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../experiments");
    let text = std::fs::read_to_string(examples.join(format!("rigs/{name}-loop.toml"))).unwrap();
    let text = edits.iter().fold(
        text.replace("\"../", &format!("\"{}/", examples.display())),
        |text, (old, new)| text.replacen(old, new, 1),
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Rig::load(file.path()).unwrap()
}

fn twin(rig: &Rig) -> VirtualRig {
    VirtualRig::new(Arc::new(rig.clone()), 1, Clock::start())
}

/// The rig, how the hardware differs from its file, a channel, its quality, and the advice.
type Miswiring = (
    &'static str,
    (&'static str, &'static str),
    &'static str,
    &'static str,
    &'static str,
);

const MISWIRINGS: [Miswiring; 16] = [
    (
        "glycerol",
        ("baud = 115200", "baud = 57600\nparity = 'even'"),
        "P1",
        "wrong-baud",
        "answers at 57600 baud 8E1",
    ),
    (
        "glycerol",
        ("address = 4", "address = 7"),
        "leak_opening",
        "wrong-address",
        "at address 7",
    ),
    (
        "glycerol",
        ("address = 246", "address = 100"),
        "gas_flow",
        "no-reply",
        "A and B",
    ),
    (
        "glycerol",
        ("/dev/ttyUSB1", "/dev/ttyUSB9"),
        "dP12",
        "no-port",
        "there is no port /dev/ttyUSB1",
    ),
    (
        "glycerol",
        ("address = 247", "address = 247\nbyte_order = 'ABCD'"),
        "T",
        "wrong-byte-order",
        "byte_order = \"ABCD\"",
    ),
    (
        "glycerol",
        ("unit = \"degC\"", "unit = 'degF'"),
        "T",
        "wrong-unit",
        "T is in degF",
    ),
    (
        "glycerol",
        ("unit = \"kg/h\"", "unit = 'kg/min'"),
        "liquid_flow",
        "wrong-unit",
        "is in kg/min",
    ),
    (
        "glycerol",
        (
            "warming",
            "fault = [{ device = 'pressure_inputs', kind = 'broken-wire' }]\nwarming",
        ),
        "P3",
        "fault",
        "a broken wire",
    ),
    (
        "glycerol",
        (
            "warming",
            "fault = [{ device = 'gas_meter', kind = 'late' }]\nwarming",
        ),
        "gas_flow",
        "slow",
        "raise its timeout",
    ),
    (
        "glycerol",
        (
            "warming",
            "fault = [{ device = 'gas_meter', kind = 'status' }]\nwarming",
        ),
        "gas_flow",
        "fault",
        "status 7",
    ),
    (
        "submerged",
        ("unit = \"bar\"", "unit = 'psi'"),
        "P_in",
        "wrong-setting",
        "it sends PSI",
    ),
    (
        "submerged",
        (
            "unit = \"mA\"\nsignal = [\"4 mA\", \"20 mA\"]",
            "unit = 'V'\nsignal = ['1 V', '5 V']",
        ),
        "T",
        "wrong-unit",
        "T is in V",
    ),
    (
        "submerged",
        (
            "leak_orifice",
            "fault = [{ device = 'air_controller', kind = 'other-settings' }]\nleak_orifice",
        ),
        "air_flow",
        "wrong-setting",
        "set to control a pressure",
    ),
    (
        "submerged",
        ("unit = \"SLPM\"", "unit = 'SCCM'"),
        "air_flow",
        "wrong-unit",
        "air_flow is in SCCM",
    ),
    (
        "glycerol",
        ("poll = \"25 Hz\"", "request_gap = '40 ms'"),
        "P1",
        "needs-pause",
        "request_gap = \"50 ms\"",
    ),
    (
        "submerged",
        ("/dev/ttyUSB4", "/dev/ttyUSB9"),
        "P_out",
        "no-stream",
        "there is no port",
    ),
];

#[tokio::test(start_paused = true)]
async fn a_probe_says_what_is_likely_wrong() {
    for (name, truth, channel, quality, advice) in MISWIRINGS {
        let described = rig(name, &[]);
        let probe = daq::probe(&described, Arc::new(twin(&rig(name, &[truth]))), 1).await;
        let reading = probe
            .readings
            .iter()
            .find(|reading| described.layout.channels[reading.channel].name == channel)
            .unwrap();
        assert_eq!(
            (reading.quality, reading.value),
            (quality, None),
            "{truth:?}: {:?}",
            probe.findings
        );
        assert!(
            probe
                .findings
                .iter()
                .any(|finding| finding.text.contains(advice)),
            "{:?}",
            probe.findings
        );
        // The other devices are still read.
        assert!(
            probe
                .readings
                .iter()
                .filter(|reading| reading.quality == "good")
                .count()
                >= 5,
            "{truth:?}"
        );
    }
}

/// A Micro Motion has no verified register for its byte order, so its numbers must show it.
#[tokio::test(start_paused = true)]
async fn a_byte_order_is_told_from_the_numbers_alone() {
    let density = (
        "[channels.viscosity]",
        "[channels.rho]\nquantity = 'density'\ndevice = 'water_meter'\ninput = 'density'\nunit = 'kg/m3'\n[channels.viscosity]",
    );
    for order in ["CDAB", "BADC", "DCBA"] {
        let hardware = rig(
            "submerged",
            &[
                density,
                ("poll = \"10 Hz\"", &format!("byte_order = '{order}'")),
            ],
        );
        let probe = daq::probe(&rig("submerged", &[density]), Arc::new(twin(&hardware)), 1).await;
        assert!(
            probe
                .findings
                .iter()
                .any(|finding| finding.text.contains(&format!("byte_order = \"{order}\""))),
            "{order}: {:?}",
            probe.findings
        );
    }
}

async fn running(rig: &Rig, virtual_rig: &VirtualRig) -> Daq {
    let (mut daq, _) = Daq::start(
        Arc::new(rig.clone()),
        Arc::new(virtual_rig.clone()),
        Clock::start(),
    );
    assert_eq!(daq.connect().await, []);
    for (name, value) in [
        ("water_flow", 10.0),
        ("compressor", 1.0),
        ("leak_valve", 0.5),
    ] {
        daq.set(
            rig.setpoints
                .find(|setpoint| setpoint.name == name)
                .unwrap(),
            value,
        );
    }
    sleep(Duration::from_secs(20)).await;
    daq
}

#[tokio::test(start_paused = true)]
async fn watchdogs_stop_the_pump_and_the_compressor_when_the_computer_dies() {
    let rig = rig("submerged", &[("96 kHz", "1 kHz")]);
    let virtual_rig = twin(&rig);
    drop(running(&rig, &virtual_rig).await);
    sleep(Duration::from_secs(2)).await;
    assert!(
        virtual_rig.true_outputs().to_vec()[1..]
            .iter()
            .all(|output| *output > 0.3)
    );
    sleep(Duration::from_secs(15)).await;
    // The needle valve has no watchdog.
    assert_eq!(virtual_rig.true_outputs().to_vec(), [0.0, 0.0, 0.0, 0.5]);
}

#[tokio::test(start_paused = true)]
async fn a_probe_moves_nothing() {
    let rig = rig(
        "submerged",
        &[
            ("96 kHz", "1 kHz"),
            ("watchdog = \"3 s\"", "watchdog = 'off'"),
            ("watchdog = \"3 s\"", "watchdog = 'off'"),
        ],
    );
    let virtual_rig = twin(&rig);
    drop(running(&rig, &virtual_rig).await);
    sleep(Duration::from_secs(10)).await;
    let before = virtual_rig.true_outputs().to_vec();
    assert!(
        daq::probe(&rig, Arc::new(virtual_rig.clone()), 3)
            .await
            .readings
            .iter()
            .all(|reading| reading.quality == "good")
    );
    assert!(before[2] > 0.3 && virtual_rig.true_outputs().to_vec() == before);
}

#[tokio::test(start_paused = true)]
async fn an_unplugged_port_is_tried_once_a_second_at_most() {
    let rig = rig("glycerol", &[("48 kHz", "1 kHz")]);
    let virtual_rig = twin(&rig);
    let (mut daq, _) = Daq::start(Arc::new(rig), Arc::new(virtual_rig.clone()), Clock::start());
    daq.connect().await;
    let before = virtual_rig.openings();
    virtual_rig.inject(DeviceId::at(2), FaultKind::Unplugged, 30.0);
    sleep(Duration::from_secs(60)).await;
    assert!(
        (10..=32).contains(&(virtual_rig.openings() - before)),
        "{}",
        virtual_rig.openings() - before
    );
}
