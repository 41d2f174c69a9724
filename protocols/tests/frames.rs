//! The drivers against frames from the instruments' manuals, byte for byte, and against a bad line.

use std::sync::Arc;
use std::time::Duration;

use flowloop_protocols::{DeviceError, Endpoint, Instrument, LineSettings, Parity, Profile, Wire};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// A line whose far end expects each request in turn and sends its reply. In a reply, `|` is a pause of 90 ms.
fn scripted(endpoint: Endpoint, script: &[(&str, &str)]) -> Wire {
    let (near, mut far) = tokio::io::duplex(1024);
    let script: Vec<(Vec<u8>, String)> = script.iter().map(|(ask, reply)| (hex(ask), (*reply).to_owned())).collect();
    tokio::spawn(async move {
        for (expected, reply) in script {
            let mut request = vec![0; expected.len()];
            far.read_exact(&mut request).await.unwrap();
            assert_eq!(request, expected);
            for (index, part) in reply.split('|').enumerate() {
                tokio::time::sleep(Duration::from_millis(if index == 0 { 2 } else { 90 })).await;
                far.write_all(&hex(part)).await.unwrap();
            }
        }
        std::future::pending::<()>().await;
    });
    Wire::new(Box::new(near), endpoint)
}

fn serial(script: &[(&str, &str)]) -> Wire {
    let line = LineSettings { baud: 19200, parity: Parity::None, stop_bits: 1 };
    scripted(Endpoint::Serial { port: "test".into(), line }, script)
}

fn instrument(profile: &str, address: u8, inputs: &[usize]) -> Instrument {
    Instrument::new(Arc::new(Profile::built_in(profile).unwrap().unwrap()), address, Duration::from_millis(200), inputs)
}

const FLOW: (&str, &str) = ("F7 03 07 D6 00 02 30 11", "F7 03 04 BD 5C 45 8E 3A B6");
const HEALTHY: (&str, &str) = ("F7 03 1A CA 00 01 B7 BA", "F7 03 02 00 01 B1 91");
const RELAY_ON: &str = "01 05 00 00 FF 00 8C 3A";
const READ_RELAY: &str = "01 01 00 00 00 01 FD CA";
const RELAY_IS_ON: &str = "01 01 01 01 90 48";
const RELAY_IS_OFF: &str = "01 01 01 00 51 88";

async fn promass_flow(wire: &mut Wire) -> Result<f64, DeviceError> {
    let poll = instrument("promass-83", 247, &[0]).poll(wire).await?;
    assert_eq!(poll.fault, None);
    Ok((poll.readings[0].value * 100.0).round() / 100.0)
}

#[test]
fn every_built_in_profile_loads() {
    for name in Profile::names() {
        assert!(!Profile::built_in(name).unwrap().unwrap().description.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn promass_is_read_whole_split_after_noise_and_after_an_echo() {
    let echoed = format!("F7 03 07 | D6 00 02 30 11 {}", FLOW.1);
    for reply in [FLOW.1, "F7 03 04 BD | 5C 45 8E 3A B6", "00 F7 83 FF F7 03 04 BD 5C 45 8E 3A B6", &echoed] {
        assert_eq!(promass_flow(&mut serial(&[(FLOW.0, reply), HEALTHY])).await.unwrap(), 4567.67, "{reply}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_short_or_foreign_reply_is_never_a_value() {
    for reply in ["F7 03 04 BD 5C 45 8F 3A B6", "F7 03 04 BD 5C 45", HEALTHY.1, "01 03 04 41 48 00 00 6E 19"] {
        assert!(matches!(promass_flow(&mut serial(&[(FLOW.0, reply)])).await, Err(DeviceError::Garbled(_))), "{reply}");
    }
    assert!(matches!(promass_flow(&mut serial(&[(FLOW.0, FLOW.0)])).await, Err(DeviceError::Silent(_))));
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_not_taken_for_the_next_answer() {
    let late = format!("| | | {RELAY_IS_ON}");
    let script =
        [(READ_RELAY, late.as_str()), (READ_RELAY, RELAY_IS_ON), (READ_RELAY, RELAY_IS_OFF), (RELAY_ON, RELAY_ON)];
    let mut wire = serial(&[&script[..], &[(READ_RELAY, RELAY_IS_OFF)]].concat());
    let mut relay = instrument("waveshare-relay", 1, &[]);
    assert!(matches!(relay.poll(&mut wire).await, Err(DeviceError::Silent(_))));
    relay.poll(&mut wire).await.unwrap();
    // Had the replies slipped by one, the read-back would see the stale "on".
    assert!(matches!(relay.write(&mut wire, 0, 1.0).await, Err(DeviceError::ReadBack(_))));
}

#[tokio::test(start_paused = true)]
async fn an_echo_is_no_acknowledgement() {
    let echoed_state = format!("{READ_RELAY} {RELAY_IS_OFF}");
    let mut wire = serial(&[(READ_RELAY, &echoed_state), (RELAY_ON, RELAY_ON)]);
    let outcome = instrument("waveshare-relay", 1, &[]).write(&mut wire, 0, 1.0).await;
    assert!(matches!(outcome, Err(DeviceError::Silent(_))), "{outcome:?}");
}

#[tokio::test(start_paused = true)]
async fn a_relay_is_switched_and_an_exception_is_named() {
    let script =
        [(READ_RELAY, RELAY_IS_OFF), (RELAY_ON, RELAY_ON), (READ_RELAY, RELAY_IS_ON), (RELAY_ON, "01 85 03 02 91")];
    let (mut wire, mut relay) = (serial(&script), instrument("waveshare-relay", 1, &[]));
    relay.write(&mut wire, 0, 1.0).await.unwrap();
    assert!(relay.write(&mut wire, 0, 1.0).await.unwrap_err().to_string().contains("illegal data value"));
}

#[tokio::test(start_paused = true)]
async fn an_abb_drive_gets_its_reference_and_then_its_start_sequence() {
    let same = |frame| (frame, frame);
    let reference = ("01 03 00 01 00 01 D5 CA", "01 03 02 27 10 A2 78");
    let [half, ready, run] =
        ["01 06 00 01 27 10 C2 36", "01 06 00 00 04 76 0A EC", "01 06 00 00 04 7F CA EA"].map(same);
    let (mut wire, mut drive) = (serial(&[reference, half, reference, ready, run]), instrument("abb-drive", 1, &[]));
    drive.write(&mut wire, 0, 50.0).await.unwrap();
    assert!(matches!(drive.write(&mut wire, 0, 101.0).await, Err(DeviceError::Unwritable { .. })));
}

#[tokio::test(start_paused = true)]
async fn over_tcp_a_stale_transaction_is_stepped_over() {
    let stale_then_right = "00 09 00 00 00 07 F7 03 04 00 00 3F 80  00 01 00 00 00 07 F7 03 04 BD 5C 45 8E";
    let script = [
        ("00 01 00 00 00 06 F7 03 07 D6 00 02", stale_then_right),
        ("00 02 00 00 00 06 F7 03 1A CA 00 01", "00 02 00 00 00 05 F7 03 02 00 01"),
    ];
    assert_eq!(promass_flow(&mut scripted(Endpoint::Tcp("test".into()), &script)).await.unwrap(), 4567.67);
}
