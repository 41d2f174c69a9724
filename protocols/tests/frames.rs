//! The drivers against frames from the instruments' manuals, byte for byte, and against a bad line.

use std::sync::Arc;
use std::time::Duration;

use flowloop_protocols::{DeviceError, Endpoint, Instrument, LineSettings, Parity, Profile, Wire};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace()
        .map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect()
}

/// A line whose far end expects each request in turn and sends its reply. In a reply, `|` is a pause of 90 ms.
fn scripted(endpoint: Endpoint, script: &[(&str, &str)]) -> Wire {
    let (near, mut far) = tokio::io::duplex(1024);
    let script: Vec<(Vec<u8>, String)> = script
        .iter()
        .map(|(ask, reply)| (hex(ask), (*reply).to_owned()))
        .collect();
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
    let line = LineSettings {
        baud: 19200,
        parity: Parity::None,
        stop_bits: 1,
    };
    scripted(
        Endpoint::Serial {
            port: "test".into(),
            line,
        },
        script,
    )
}

fn instrument(profile: &str, address: u8, inputs: &[usize]) -> Instrument {
    of_profile(
        Profile::built_in(profile).unwrap().unwrap(),
        address,
        inputs,
    )
}

fn of_profile(profile: Profile, address: u8, inputs: &[usize]) -> Instrument {
    let inputs: Vec<_> = inputs
        .iter()
        .map(|input| (*input, "psi".parse().ok()))
        .collect();
    Instrument::new(
        Arc::new(profile),
        address,
        Duration::from_millis(200),
        &inputs,
    )
}

/// A script of text frames.
fn text(script: &[(&str, &str)]) -> Wire {
    let spelt = |text: &str| {
        text.bytes()
            .map(|byte| format!("{byte:02X} "))
            .collect::<String>()
    };
    let script: Vec<_> = script
        .iter()
        .map(|(ask, reply)| (spelt(ask), spelt(reply)))
        .collect();
    serial(
        &script
            .iter()
            .map(|(ask, reply)| (ask.as_str(), reply.as_str()))
            .collect::<Vec<_>>(),
    )
}

async fn values(instrument: &mut Instrument, wire: &mut Wire) -> Result<Vec<f64>, DeviceError> {
    Ok(instrument
        .poll(wire)
        .await?
        .readings
        .iter()
        .map(|reading| reading.value)
        .collect())
}

fn same(frame: &str) -> (&str, &str) {
    (frame, frame)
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
        assert!(
            !Profile::built_in(name)
                .unwrap()
                .unwrap()
                .description
                .is_empty()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn promass_is_read_whole_split_after_noise_and_after_an_echo() {
    let echoed = format!("F7 03 07 | D6 00 02 30 11 {}", FLOW.1);
    for reply in [
        FLOW.1,
        "F7 03 04 BD | 5C 45 8E 3A B6",
        "00 F7 83 FF F7 03 04 BD 5C 45 8E 3A B6",
        &echoed,
    ] {
        assert_eq!(
            promass_flow(&mut serial(&[(FLOW.0, reply), HEALTHY]))
                .await
                .unwrap(),
            4567.67,
            "{reply}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_short_or_foreign_reply_is_never_a_value() {
    for reply in [
        "F7 03 04 BD 5C 45 8F 3A B6",
        "F7 03 04 BD 5C 45",
        HEALTHY.1,
        "01 03 04 41 48 00 00 6E 19",
    ] {
        assert!(
            matches!(
                promass_flow(&mut serial(&[(FLOW.0, reply)])).await,
                Err(DeviceError::Garbled(_))
            ),
            "{reply}"
        );
    }
    assert!(matches!(
        promass_flow(&mut serial(&[(FLOW.0, FLOW.0)])).await,
        Err(DeviceError::Silent(_))
    ));
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_not_taken_for_the_next_answer() {
    let late = format!("| | | {RELAY_IS_ON}");
    let script = [
        (READ_RELAY, late.as_str()),
        (READ_RELAY, RELAY_IS_ON),
        (READ_RELAY, RELAY_IS_OFF),
        (RELAY_ON, RELAY_ON),
    ];
    let mut wire = serial(&[&script[..], &[(READ_RELAY, RELAY_IS_OFF)]].concat());
    let mut relay = instrument("waveshare-relay", 1, &[]);
    assert!(matches!(
        relay.poll(&mut wire).await,
        Err(DeviceError::Silent(_))
    ));
    relay.poll(&mut wire).await.unwrap();
    // Had the replies slipped by one, the read-back would see the stale "on".
    assert!(matches!(
        relay.write(&mut wire, 0, 1.0).await,
        Err(DeviceError::ReadBack(_))
    ));
}

#[tokio::test(start_paused = true)]
async fn an_echo_is_no_acknowledgement() {
    let echoed_state = format!("{READ_RELAY} {RELAY_IS_OFF}");
    let mut wire = serial(&[(READ_RELAY, &echoed_state), (RELAY_ON, RELAY_ON)]);
    let outcome = instrument("waveshare-relay", 1, &[])
        .write(&mut wire, 0, 1.0)
        .await;
    assert!(
        matches!(outcome, Err(DeviceError::Silent(_))),
        "{outcome:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_relay_is_switched_and_an_exception_is_named() {
    let script = [
        (READ_RELAY, RELAY_IS_OFF),
        (RELAY_ON, RELAY_ON),
        (READ_RELAY, RELAY_IS_ON),
        (RELAY_ON, "01 85 03 02 91"),
    ];
    let mut wire = serial(&script);
    let mut relay = instrument("waveshare-relay", 1, &[]);
    relay.write(&mut wire, 0, 1.0).await.unwrap();
    assert!(
        relay
            .write(&mut wire, 0, 1.0)
            .await
            .unwrap_err()
            .to_string()
            .contains("illegal data value")
    );
}

#[tokio::test(start_paused = true)]
async fn an_abb_drive_gets_its_reference_and_then_its_start_sequence() {
    let reference = ("01 03 00 01 00 01 D5 CA", "01 03 02 27 10 A2 78");
    let [half, ready, run] = [
        "01 06 00 01 27 10 C2 36",
        "01 06 00 00 04 76 0A EC",
        "01 06 00 00 04 7F CA EA",
    ]
    .map(same);
    let mut wire = serial(&[reference, half, reference, ready, run]);
    let mut drive = instrument("abb-drive", 1, &[]);
    drive.write(&mut wire, 0, 50.0).await.unwrap();
    assert!(matches!(
        drive.write(&mut wire, 0, 101.0).await,
        Err(DeviceError::Unwritable { .. })
    ));
}

#[tokio::test(start_paused = true)]
async fn over_tcp_a_stale_transaction_is_stepped_over() {
    let stale_then_right =
        "00 09 00 00 00 07 F7 03 04 00 00 3F 80  00 01 00 00 00 07 F7 03 04 BD 5C 45 8E";
    let script = [
        ("00 01 00 00 00 06 F7 03 07 D6 00 02", stale_then_right),
        (
            "00 02 00 00 00 06 F7 03 1A CA 00 01",
            "00 02 00 00 00 05 F7 03 02 00 01",
        ),
    ];
    assert_eq!(
        promass_flow(&mut scripted(Endpoint::Tcp("test".into()), &script))
            .await
            .unwrap(),
        4567.67
    );
}

#[tokio::test(start_paused = true)]
async fn micro_motion_sends_big_endian_floats() {
    let mut wire = serial(&[("01 03 00 F6 00 02 24 39", "01 03 04 41 48 00 00 6E 19")]);
    assert_eq!(
        values(&mut instrument("micro-motion", 1, &[0]), &mut wire)
            .await
            .unwrap(),
        [12.5]
    );
}

#[tokio::test(start_paused = true)]
async fn waveshare_frames_are_those_of_its_wiki() {
    let inputs = (
        "01 04 00 00 00 08 F1 CC",
        "01 04 10 0F A0 2E E0 00 00 00 00 00 00 00 00 00 00 4E 20 D4 97",
    );
    let read = values(
        &mut instrument("waveshare-ai8", 1, &[0, 1, 2, 3, 4, 5, 6, 7]),
        &mut serial(&[inputs]),
    )
    .await;
    assert_eq!(read.unwrap(), [4.0, 12.0, 0.0, 0.0, 0.0, 0.0, 0.0, 20.0]);

    let held = ("01 03 00 00 00 01 84 0A", "01 03 02 03 E8 B8 FA");
    instrument("waveshare-ao8", 1, &[])
        .write(
            &mut serial(&[held, same("01 06 00 00 03 E8 89 74"), held]),
            0,
            1.0,
        )
        .await
        .unwrap();

    // A user's own profile: set an input's mode, and close a relay for 0.7 s.
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("timed.toml");
    std::fs::write(
        &path,
        "zero = [{ register = 0x1000, value = 3 }, { table = 'coil', type = 'u16', register = 0x200, value = 7 }]",
    )
    .unwrap();
    let profile = Profile::load(&path).unwrap();
    let mode = ("01 03 10 00 00 01 80 CA", "01 03 02 03 E8 B8 FA");
    let mut wire = serial(&[
        mode,
        same("01 06 10 00 00 03 CD 0B"),
        same("01 05 02 00 00 07 8D B0"),
    ]);
    of_profile(profile.clone(), 1, &[])
        .send_all(&mut wire, &profile.zero)
        .await
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_hanbay_valve_takes_its_target_and_reports_a_stall() {
    let held = ("12 03 00 08 00 01 07 6B", "12 03 02 0B B8 3A C5");
    instrument("hanbay-valve", 18, &[])
        .write(
            &mut serial(&[held, same("12 06 00 08 0B B8 0D E9"), held]),
            0,
            30.0,
        )
        .await
        .unwrap();
    let poll = instrument("hanbay-valve", 32, &[])
        .poll(&mut serial(&[(
            "20 04 00 15 00 01 26 BF",
            "20 04 02 00 04 04 F4",
        )]))
        .await;
    assert_eq!(poll.unwrap().fault.unwrap(), "stalled while opening");
    let mut wire = serial(&[("01 04 00 14 00 01 71 CE", "01 04 02 0B B8 BE 72")]);
    assert!(
        instrument("hanbay-valve", 1, &[])
            .has_reached(&mut wire, 0, 30.2)
            .await
            .unwrap()
    );
}

#[tokio::test(start_paused = true)]
async fn a_labjack_gives_its_test_word_and_takes_a_voltage() {
    let script = [
        (
            "00 01 00 00 00 06 01 03 D7 3C 00 02",
            "00 01 00 00 00 07 01 03 04 00 11 22 33",
        ),
        (
            "00 02 00 00 00 0B 01 10 03 E8 00 02 04 40 20 00 00",
            "00 02 00 00 00 06 01 10 03 E8 00 02",
        ),
        (
            "00 03 00 00 00 06 01 03 03 E8 00 02",
            "00 03 00 00 00 07 01 03 04 40 20 00 00",
        ),
        // FIO1 is read back from the state of all lines, never at its own register.
        same("00 04 00 00 00 06 01 06 07 D1 00 01"),
        (
            "00 05 00 00 00 06 01 03 0A F0 00 02",
            "00 05 00 00 00 07 01 03 04 00 00 00 02",
        ),
    ];
    let mut wire = scripted(Endpoint::Tcp("test".into()), &script);
    let mut labjack = instrument("labjack-t7", 1, &[]);
    assert_eq!(labjack.poll(&mut wire).await.unwrap().fault, None);
    labjack.write(&mut wire, 0, 2.5).await.unwrap();
    labjack.write(&mut wire, 3, 1.0).await.unwrap();
}

/// The last exchange of the first script is an oscilloscope capture from a real drive.
#[tokio::test(start_paused = true)]
async fn uss_telegrams_are_those_of_a_real_micromaster() {
    const IDLE: &str = "02 0E 01 00 00 00 00 00 00 00 00 FA 31 00 00 C6";
    let profile = Profile::built_in("micromaster-420").unwrap().unwrap();
    let mut stop = profile.outputs[0].stop[0];
    let mut setpoint = profile.outputs[0].stop[0];
    stop.value = f64::from(0x047E);
    setpoint.register.address = 1;
    setpoint.value = 1000.0;
    let mut wire = serial(&[
        ("02 0E 01 00 00 00 00 00 00 00 00 04 7E 00 00 77", IDLE),
        ("02 0E 01 00 00 00 00 00 00 00 00 04 7E 03 E8 9C", IDLE),
        // The drive answers a parameter task one telegram late.
        ("02 0E 01 12 BC 00 00 00 00 00 00 04 7E 03 E8 32", IDLE),
        (
            "02 0E 01 12 BC 00 00 00 00 00 00 04 7E 03 E8 32",
            "02 0E 01 12 BC 00 00 00 00 00 05 FA 31 00 00 6D",
        ),
    ]);
    let mut drive = of_profile(profile.clone(), 1, &[]);
    drive.send_all(&mut wire, &[stop, setpoint]).await.unwrap();
    assert_eq!(
        drive
            .read(&mut wire, &profile.expect[0].register)
            .await
            .unwrap(),
        5.0
    );

    let half = ("02 0E 01 00 00 00 00 00 00 00 00 00 00 20 00 2D", IDLE);
    let ready = ("02 0E 01 00 00 00 00 00 00 00 00 04 7E 20 00 57", IDLE);
    let mut wire = serial(&[
        half,
        half,
        ready,
        ("02 0E 01 00 00 00 00 00 00 00 00 04 7F 20 00 56", IDLE),
    ]);
    of_profile(profile, 1, &[])
        .write(&mut wire, 0, 50.0)
        .await
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_adam_module_is_read_with_and_without_checksums() {
    let fields = ">+3.5671+999999-000000+00.000+00.000+00.000+00.000+00.000";
    let expected = [3.5671, f64::INFINITY, f64::NEG_INFINITY];
    let mut adam = instrument("adam-4017", 5, &[0, 1, 2]);
    assert_eq!(
        values(&mut adam, &mut text(&[("#05\r", &format!("{fields}\r"))]))
            .await
            .unwrap(),
        expected
    );
    assert!(
        adam.poll(&mut text(&[("#05\r", "?05\r")]))
            .await
            .unwrap_err()
            .is_refusal()
    );
    assert!(
        adam.verify(&mut text(&[("$052\r", "!05070602\r")]))
            .await
            .unwrap_err()
            .to_string()
            .contains("engineering")
    );

    let mut profile = Profile::built_in("adam-4017").unwrap().unwrap();
    profile.checksum = true;
    let mut adam = of_profile(profile, 5, &[0, 1, 2]);
    let sealed = format!("{fields}D8\r");
    assert_eq!(
        values(&mut adam, &mut text(&[("#0588\r", &sealed)]))
            .await
            .unwrap(),
        expected
    );
    assert!(
        adam.poll(&mut text(&[("#0588\r", &sealed.replace("3.5", "3.4"))]))
            .await
            .is_err()
    );
}

/// The first two frames are captures from firmware 10v20 and 5v12.
#[tokio::test(start_paused = true)]
async fn alicat_frames_are_read_with_their_flags() {
    let mut alicat = instrument("alicat-mc", b'A', &[0, 1, 3]);
    for (frame, expected) in [
        (
            "A +014.62 +021.89 +000.00 +000.00 +078.95     N2\r",
            [14.62, 21.89, 0.0],
        ),
        (
            "A +014.52 +021.50 +0000.1 +0000.2 0116.3      N2\r",
            [14.52, 21.5, 0.2],
        ),
        (
            "A\rA +014.52 +021.50 +0000.1 +0128.0 0116.3 Air MOV LCK\r",
            [14.52, 21.5, f64::INFINITY],
        ),
    ] {
        assert_eq!(
            values(&mut alicat, &mut text(&[("A\r", frame)]))
                .await
                .unwrap(),
            expected
        );
    }
    let frame = "A +014.62 +021.89 +000.00 +000.00 +078.95 N2";
    assert_eq!(
        alicat
            .poll(&mut text(&[("A\r", &format!("{frame} ADC\r"))]))
            .await
            .unwrap()
            .fault
            .unwrap(),
        "flag ADC"
    );
    assert!(
        alicat
            .poll(&mut text(&[("A\r", &format!("B{}\r", &frame[1..]))]))
            .await
            .is_err()
    );
    alicat
        .write(
            &mut text(&[("AS78.9530\r", &format!("{frame}\r"))]),
            0,
            78.953,
        )
        .await
        .unwrap();
    // With its setpoint from the analog input, it ignores the command. The reply to LS is a capture too.
    let frame = format!("{frame}\r");
    let target = "A +078.95 +078.88 12 SCCM\r";
    let ignored = alicat
        .write(
            &mut text(&[("AS0.0000\r", &frame), ("ALS\r", target)]),
            0,
            0.0,
        )
        .await;
    assert!(matches!(ignored, Err(DeviceError::ReadBack(_))));
}

/// The rows are from captures of firmware 5v12 and 10v20.
#[tokio::test(start_paused = true)]
async fn an_alicat_tells_its_units_in_either_of_its_tables() {
    let old = [
        "A  D00 NAME_______ TYPE_____ MinVal_  MaxVal_  UNITS__",
        "A  D01 Unit ID     char         A         Z         na",
        "A  D02 Pressure    signed    +000.00  +160.00     PSIA",
        "A  D03 Temperature signed    -010.00  +050.00        C",
        "A  D04 Volumetric  signed    +0000.0  +0500.0      CCM",
        "A  D05 Mass        signed    +0000.0  +0500.0     SCCM",
        "A  D06 Gas         string        Air       D2       na",
    ];
    let new = [
        "A D00 ID_ NAME______________________ TYPE_______ WIDTH NOTES___________________",
        "A D01 700 Unit ID                    string          1",
        "A D02 002 Abs Press                  s decimal     7/2 010 02 PSIA",
        "A D03 003 Flow Temp                  s decimal     7/2 002 02 `C",
        "A D04 004 Volu Flow                  s decimal     7/2 012 02 CCM",
        "A D05 005 Mass Flow                  s decimal     7/2 012 02 SCCM",
        "A D06 703 Gas                        string          6",
    ];
    for rows in [old, new] {
        let mut alicat = instrument("alicat-mc", b'A', &[0]);
        let table = rows.join("\r") + "\r";
        let mut wire = text(&[
            ("A\r", "A +014.62 +021.89 +000.00 +000.00 N2\r"),
            ("A??D*\r", &table),
        ]);
        alicat.verify(&mut wire).await.unwrap();
        for (input, unit) in ["psi", "degC", "mL/min", "SCCM"].into_iter().enumerate() {
            assert_eq!(
                alicat.unit_of(&mut wire, input).await.unwrap().to_string(),
                unit
            );
        }
    }
}

/// The layout is that of the ADAM-4000 manual, p. 5-29.
#[tokio::test(start_paused = true)]
async fn each_channel_of_an_adam_4017_plus_has_its_own_range() {
    let mut adam = instrument("adam-4017", 2, &[0, 5]);
    let mut wire = text(&[("$028C0\r", "!02C0R07\r"), ("$028C5\r", "!02C5R09\r")]);
    assert_eq!(adam.unit_of(&mut wire, 0).await.unwrap().to_string(), "mA");
    assert_eq!(adam.unit_of(&mut wire, 5).await.unwrap().to_string(), "V");
    let unknown = ("$028C5\r", "");
    let module = ("$022\r", "!020B0600\r");
    let mut plain = text(&[unknown, module, module, unknown, module, module, module]);
    assert_eq!(adam.unit_of(&mut plain, 5).await.unwrap().to_string(), "mV");
}

#[tokio::test(start_paused = true)]
async fn a_balance_gives_its_weight_its_overload_and_its_errors() {
    let mut balance = instrument("mt-sics", 0, &[0]);
    for (reply, grams) in [
        ("S S     100.00 g\r\n", 100.0),
        ("S D    -129.07 g\r\n", -129.07),
        ("S +\r\n", f64::INFINITY),
    ] {
        assert_eq!(
            values(&mut balance, &mut text(&[("SI\r\n", reply)]))
                .await
                .unwrap(),
            [grams]
        );
    }
    for (reply, said) in [
        ("S I\r\n", "it is busy"),
        ("S S      0.100 kg\r\n", "\"S S      0.100 kg\""),
        ("S S  10", "no valid reply"),
    ] {
        let error = balance
            .poll(&mut text(&[("SI\r\n", reply)]))
            .await
            .unwrap_err()
            .to_string();
        assert!(error.contains(said), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_power_supply_is_read_back_and_its_marks_for_no_value_are_known() {
    let mut supply = instrument("scpi-supply", 0, &[0, 1]);
    let read = values(
        &mut supply,
        &mut text(&[
            ("MEAS:VOLT?\n", "+9.90000000E+37\n"),
            ("MEAS:CURR?\n", "+9.91000000E+37\n"),
        ]),
    )
    .await
    .unwrap();
    assert!(read[0] == f64::INFINITY && read[1].is_nan());
    supply
        .write(
            &mut text(&[("VOLT 12.345\n", ""), ("VOLT?\n", "12.35\n")]),
            0,
            12.345,
        )
        .await
        .unwrap();
    for (output, value, script) in [
        (0, 0.4, [("VOLT 0.4\n", ""), ("VOLT?\n", "0\n")]),
        (2, 0.0, [("OUTP 0\n", "0\n"), ("OUTP?\n", "ON\n")]),
    ] {
        assert!(
            matches!(
                supply.write(&mut text(&script), output, value).await,
                Err(DeviceError::ReadBack(_))
            ),
            "{script:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_lacks_function_6_gets_function_16_from_then_on() {
    let write = |id: u8| {
        (
            format!("00 0{id} 00 00 00 09 01 10 00 00 00 01 02 03 E8"),
            format!("00 0{id} 00 00 00 06 01 10 00 00 00 01"),
        )
    };
    let read = |id: u8| {
        (
            format!("00 0{id} 00 00 00 06 01 03 00 00 00 01"),
            format!("00 0{id} 00 00 00 05 01 03 02 03 E8"),
        )
    };
    let later = [write(2), read(3), write(4), read(5)];
    let mut script = vec![(
        "00 01 00 00 00 06 01 06 00 00 03 E8",
        "00 01 00 00 00 03 01 86 01",
    )];
    script.extend(
        later
            .iter()
            .map(|(request, reply)| (request.as_str(), reply.as_str())),
    );
    let mut wire = scripted(Endpoint::Tcp("test".into()), &script);
    let mut module = instrument("waveshare-ao8", 1, &[]);
    module.write(&mut wire, 0, 1.0).await.unwrap();
    module.write(&mut wire, 0, 1.0).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_omega_reading_must_be_in_the_rigs_unit() {
    let mut omega = instrument("omega-px409", 0, &[0]);
    assert_eq!(
        values(&mut omega, &mut text(&[("P\r", "14.5 PSI G\r\n>")]))
            .await
            .unwrap(),
        [14.5]
    );
    assert!(
        omega
            .poll(&mut text(&[("P\r", "1.0 bar G\r\n>")]))
            .await
            .unwrap_err()
            .to_string()
            .contains("it sends bar")
    );
    assert!(
        omega
            .poll(&mut text(&[("P\r", "\r\n@P unsupported\r\n>")]))
            .await
            .unwrap_err()
            .is_refusal()
    );
}

#[tokio::test(start_paused = true)]
async fn however_many_replies_are_late_a_reading_is_never_an_older_one() {
    with_late_replies("omega-px409", "P\r", |count| format!("{count} PSI G\r\n>")).await;
    with_late_replies("mt-sics", "SI\r\n", |count| format!("S S {count} g\r\n")).await;
}

/// An instrument that counts its requests, and answers the first few with the count after a delay.
async fn with_late_replies(profile: &str, request: &'static str, reply: fn(u32) -> String) {
    for (delay, period, late) in (210..800).step_by(20).flat_map(|delay| {
        [
            (delay, 0, 2),
            (delay, 40, 3),
            (delay, 300, 1),
            (delay, 500, 6),
        ]
    }) {
        let (near, far) = tokio::io::duplex(1024);
        let (mut reader, writer) = tokio::io::split(far);
        let writer = Arc::new(tokio::sync::Mutex::new(writer));
        let asked = Arc::new(std::sync::atomic::AtomicU32::new(0));
        let counter = asked.clone();
        tokio::spawn(async move {
            while reader.read_exact(&mut vec![0; request.len()]).await.is_ok() {
                let count = counter.fetch_add(1, std::sync::atomic::Ordering::SeqCst) + 1;
                let writer = writer.clone();
                tokio::spawn(async move {
                    tokio::time::sleep(Duration::from_millis(if count <= late {
                        delay
                    } else {
                        5
                    }))
                    .await;
                    drop(writer.lock().await.write_all(reply(count).as_bytes()).await);
                });
            }
        });
        let mut wire = Wire::new(Box::new(near), Endpoint::Tcp("test".into()));
        let mut counter = instrument(profile, 0, &[0]);
        let mut answered = 0;
        for _ in 0..20 {
            if let Ok(read) = values(&mut counter, &mut wire).await {
                assert_eq!(
                    read,
                    [f64::from(asked.load(std::sync::atomic::Ordering::SeqCst))],
                    "{late} replies {delay} ms late, every {period} ms"
                );
                answered += 1;
            }
            tokio::time::sleep(Duration::from_millis(period)).await;
        }
        assert!(answered >= 12);
    }
}
