//! Files put together byte by byte from their formats' descriptions, with features that writers seldom use.

use crate::{Folder, samples, track};

fn counted(text: &str) -> Vec<u8> {
    [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()
}

/// Three segments: two waveforms of 16-bit codes, the same layout again with no metadata, and then interleaved.
pub(crate) fn tdms() -> Vec<u8> {
    let double = |name: &str, value: f64| {
        [
            counted(name),
            10u32.to_le_bytes().into(),
            value.to_le_bytes().into(),
        ]
        .concat()
    };
    let words = |name: &str, value: &str| {
        [counted(name), 0x20u32.to_le_bytes().into(), counted(value)].concat()
    };
    let channel = |path: &str, properties: &[Vec<u8>]| {
        let index = [20u32, 2, 1, 2, 0, properties.len() as u32]
            .map(u32::to_le_bytes)
            .concat();
        [counted(path), index, properties.concat()].concat()
    };
    let scaled = [
        double("wf_increment", 0.5),
        words("unit_string", "bar"),
        words("NI_Scale[0]_Scale_Type", "Linear"),
        double("NI_Scale[0]_Linear_Slope", 2.0),
        double("NI_Scale[0]_Linear_Y_Intercept", 1.0),
    ];
    let metadata = [
        2u32.to_le_bytes().into(),
        channel("/'g'/'P'", &scaled),
        channel("/'g'/'it''s'", &scaled[..1]),
    ]
    .concat();
    let segment = |contents: u32, metadata: &[u8], codes: [i16; 4]| {
        let lengths = [metadata.len() as u64 + 8, metadata.len() as u64]
            .map(u64::to_le_bytes)
            .concat();
        [
            &b"TDSm"[..],
            &contents.to_le_bytes(),
            &4713u32.to_le_bytes(),
            &lengths,
            metadata,
            &codes.map(i16::to_le_bytes).concat(),
        ]
        .concat()
    };
    [
        segment(0b1110, &metadata, [1, 2, -1, -2]),
        segment(0b1000, &[], [3, 4, -3, -4]),
        segment(0b10_1000, &[], [5, -5, 6, -6]),
    ]
    .concat()
}

#[test]
fn tdms_segments_join_up_and_are_scaled() {
    let folder = Folder::new();
    let bytes = tdms();
    let file = folder.read("a.tdms", &bytes, |_| ()).unwrap();
    assert_eq!(
        samples(&file, "P"),
        [
            (0.0, 3.0),
            (0.5, 5.0),
            (1.0, 7.0),
            (1.5, 9.0),
            (2.0, 11.0),
            (2.5, 13.0)
        ]
    );
    assert_eq!(
        (samples(&file, "it's")[5], &track(&file, "P").unit),
        ((2.5, -6.0), &Some(Ok("bar".parse().unwrap())))
    );
    let cut = &bytes[..bytes.len() - 4];
    assert!(
        folder
            .read("a.tdms", cut, |_| ())
            .unwrap_err()
            .to_string()
            .contains("--salvage")
    );
    assert_eq!(
        samples(
            &folder
                .read("a.tdms", cut, |options| options.salvage = true)
                .unwrap(),
            "P"
        )
        .len(),
        5
    );
}

/// Two channels whose 16-bit codes alternate in one ring buffer, which has gone round by one pair.
pub(crate) fn imc() -> Vec<u8> {
    let key = |name: &str, body: &[u8]| {
        [
            format!("|{name},{},", body.len()).as_bytes(),
            body,
            b";\r\n",
        ]
        .concat()
    };
    let field = |offset: u32, name: &str| {
        let packing = format!("1,2,4,16,0,{offset},1,2");
        let named = format!("0,0,0,{},{name},0,", name.len());
        let keys = [
            ("CG,1", "1,1,1"),
            ("CD,1", "250,1,2,ms,0,0,0"),
            ("NT,1", "7,5,2019,4,48,26.5"),
            ("CC,1", "1,1"),
            ("CP,1", &packing),
            ("CR,1", "1,0.5,10,1,3,kPa"),
            ("CN,1", &named),
        ];
        keys.map(|(name, body)| key(name, body.as_bytes())).concat()
    };
    let data = [
        &b"1,"[..],
        &[6i16, 0x3B2C, 2, -2, 4, -4].map(i16::to_le_bytes).concat(),
    ]
    .concat();
    [
        key("CF,2", b"1"),
        key("CK,1", b"1,1"),
        field(0, "P, inlet"),
        field(2, "Q"),
        key("Cb,1", b"1,0,1,1,0,12,4,12,1,0,0,"),
        key("CS,1", &data),
    ]
    .concat()
}

#[test]
fn imc_channels_share_a_ring_buffer() {
    let file = Folder::new().read("a.dat", imc(), |_| ()).unwrap();
    assert_eq!(
        samples(&file, "P, inlet"),
        [(0.0, 11.0), (0.25, 12.0), (0.5, 13.0)]
    );
    assert_eq!(
        samples(&file, "Q"),
        [(0.0, 9.0), (0.25, 8.0), (0.5, 7584.0)]
    );
}

/// Two segments, of which the second starts ten seconds later by its header alone.
pub(crate) fn lvm() -> String {
    let segment = |second: u32, rows: &str| {
        format!(
            "Channels,1,\nDate,2024/10/22,\nTime,10:00:{second},\nY_Unit_Label,psi,\nX0,0,\nDelta_X,0.5,\n***End_of_Header***,\nX_Value,P\\2C1,Comment\n{rows}\n"
        )
    };
    format!(
        "LabVIEW Measurement,\nSeparator,Comma\nX_Columns,No\n***End_of_Header***,\n\n{}{}",
        segment(10, ",1,start\n,2\n"),
        segment(20, ",3\n,4\n")
    )
}

#[test]
fn lvm_segments_keep_the_pause_between_them() {
    assert_eq!(
        samples(&Folder::new().read("a.lvm", lvm(), |_| ()).unwrap(), "P,1"),
        [(0.0, 1.0), (0.5, 2.0), (10.0, 3.0), (10.5, 4.0)]
    );
}

/// A big-endian array of a class, with its shape, a one-letter name and its content.
fn array(class: u32, shape: [u32; 2], name: u8, content: &[u8]) -> Vec<u8> {
    let head = [
        14,
        40 + content.len() as u32,
        6,
        8,
        class,
        0,
        5,
        8,
        shape[0],
        shape[1],
        0x1_0001,
        u32::from(name) << 24,
    ];
    [&head.map(u32::to_be_bytes).concat(), content].concat()
}

fn mat_of(variables: &[u8]) -> Vec<u8> {
    [
        format!("{:124}\x01\0MI", "MATLAB 5.0 MAT-file").as_bytes(),
        variables,
    ]
    .concat()
}

/// A 3 by 2 matrix and a shorter vector, both of doubles that are stored as bytes.
pub(crate) fn mat() -> Vec<u8> {
    let matrix = array(
        6,
        [3, 2],
        b'M',
        &[0, 0, 0, 2, 0, 0, 0, 6, 1, 2, 3, 4, 5, 6, 0, 0],
    );
    mat_of(&[matrix, array(6, [1, 2], b'v', &[0, 2, 0, 1, 0xFF, 7, 0, 0])].concat())
}

#[test]
fn a_matrixs_columns_are_channels_and_each_length_is_a_group() {
    let folder = Folder::new();
    let file = folder
        .read("a.mat", mat(), |options| options.rate = Some(2.0))
        .unwrap();
    assert_eq!(samples(&file, "M_2"), [(0.0, 4.0), (0.5, 5.0), (1.0, 6.0)]);
    assert_eq!(
        (samples(&file, "v"), file.groups.len()),
        (vec![(0.0, -1.0), (0.5, 7.0)], 2)
    );
    let picked = folder
        .read("a.mat", mat(), |options| {
            (options.part, options.time) = (Some("M".into()), Some("M_1".into()))
        })
        .unwrap();
    assert_eq!(
        (samples(&picked, "M_2")[2], picked.groups.len()),
        ((2.0, 6.0), 1)
    );
    assert!(
        folder
            .read("a.mat", mat(), |_| ())
            .unwrap_err()
            .to_string()
            .contains("--rate")
    );
}

#[test]
fn limits_are_named_and_nothing_is_made_for_a_false_length() {
    let folder = Folder::new();
    let refusal =
        |name: &str, bytes: &[u8]| folder.read(name, bytes, |_| ()).unwrap_err().to_string();
    let nested = (0..2000).fold(Vec::new(), |inner, _| array(1, [1, 1], b'c', &inner));
    assert!(refusal("a.mat", &mat_of(&nested)).contains("nest deeper than the limit of 32"));
    assert!(
        refusal("a.mat", &mat_of(&array(1, [1 << 30, 1 << 30], b'c', &[]))).contains("damaged")
    );
    assert!(refusal("a.mat", format!("{:128}", "MATLAB 7.3 MAT-file").as_bytes()).contains("-v7"));
    assert!(refusal("a.csv", "1,".repeat(30_000).as_bytes()).contains("limit of 20000 columns"));
    std::fs::File::create(folder.path("huge.csv"))
        .unwrap()
        .set_len(5_000_000_000)
        .unwrap();
    let huge = formats::DataFile::read(&folder.path("huge.csv"), &Default::default()).unwrap_err();
    assert!(huge.to_string().contains("limit of 1000 MB"));
}
