//! Capture from a sound card through cpal.

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{
    BufferSize, ErrorKind, FromSample, SampleFormat, SizedSample, StreamConfig, SupportedBufferSize,
};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::{Capture, Feed, StreamError};

/// Best first: the formats that keep all of a 24-bit converter.
const FORMATS: [SampleFormat; 10] = {
    use SampleFormat::*;
    [I32, I24, F32, F64, U32, U24, I16, U16, I8, U8]
};

impl From<cpal::Error> for StreamError {
    fn from(error: cpal::Error) -> Self {
        Self::Card(error.to_string())
    }
}

fn label(device: &cpal::Device) -> String {
    let id = device.id().map(|id| id.to_string()).unwrap_or_default();
    device.description().map_or(id.clone(), |description| {
        format!("{} ({id})", description.name())
    })
}

pub(crate) fn inputs() -> Vec<String> {
    cpal::default_host()
        .input_devices()
        .into_iter()
        .flatten()
        .map(|device| label(&device))
        .collect()
}

fn find(name: Option<&str>) -> Result<cpal::Device, StreamError> {
    let host = cpal::default_host();
    if let Some(device) = name
        .is_none()
        .then(|| host.default_input_device())
        .flatten()
    {
        return Ok(device);
    }
    let wanted = name.unwrap_or("default");
    let mut inputs: Vec<(String, cpal::Device)> = host
        .input_devices()?
        .map(|device| (label(&device), device))
        .collect();
    let exact = inputs
        .iter()
        .position(|(label, _)| label.ends_with(&format!(":{wanted})")));
    match exact.or_else(|| {
        inputs
            .iter()
            .position(|(label, _)| label.to_lowercase().contains(&wanted.to_lowercase()))
    }) {
        Some(index) => Ok(inputs.swap_remove(index).1),
        None => {
            let labels: Vec<String> = inputs.into_iter().map(|(label, _)| label).collect();
            let found = if labels.is_empty() {
                "none".to_owned()
            } else {
                labels.join(", ")
            };
            Err(StreamError::NoCard {
                wanted: wanted.to_owned(),
                found,
            })
        }
    }
}

/// The best way in which a card can give at least its first `inputs` channels.
fn best(
    device: &cpal::Device,
    rate: u32,
    inputs: usize,
) -> Result<Option<cpal::SupportedStreamConfig>, StreamError> {
    let usable = device.supported_input_configs()?.filter_map(|range| {
        let rank = FORMATS
            .iter()
            .position(|format| *format == range.sample_format())?;
        let config = range
            .try_with_sample_rate(rate)
            .filter(|config| usize::from(config.channels()) >= inputs)?;
        // ALSA gives the mean of a stereo card's inputs to whoever opens it as mono, which is 6 dB low.
        Some(((config.channels() == 1, config.channels(), rank), config))
    });
    Ok(usable
        .min_by_key(|(rank, _)| *rank)
        .map(|(_, config)| config))
}

/// Opens at least the first `inputs` channels of a card.
pub(crate) fn open(name: Option<&str>, rate: u32, inputs: usize) -> Result<Feed, StreamError> {
    let device = find(name)?;
    let id = device.id().map(|id| id.to_string()).unwrap_or_default();
    let config = best(&device, rate, inputs);
    let is_whole = config.as_ref().is_ok_and(|config| {
        config
            .as_ref()
            .is_some_and(|config| config.sample_format().sample_size() > 2)
    });
    // cpal cannot read packed 24-bit samples, which is all that many USB interfaces send. ALSA's plug unpacks them.
    let unpacking = id
        .split_once(":hw:")
        .filter(|_| !is_whole)
        .and_then(|(_, card)| find(Some(&format!("plughw:{card}"))).ok());
    let (device, config) = match unpacking {
        Some(plug) => best(&plug, rate, inputs).map(|config| (plug, config))?,
        None => (device, config?),
    };
    let feed = start(
        &device,
        &config.ok_or(StreamError::Unsupported { inputs, rate })?,
    )?;
    // The plug would resample too, and nothing else shows that.
    match hardware_settings(&id)
        .and_then(|path| hardware_rate(&std::fs::read_to_string(path).ok()?))
    {
        Some(own) if own != rate => Err(StreamError::Card(format!(
            "it runs at {own} Hz, and not at {rate} Hz; put that rate in the rig file"
        ))),
        _ => Ok(feed),
    }
}

/// Where Linux shows the settings of an open input such as `hw:CARD=USB,DEV=0`.
fn hardware_settings(id: &str) -> Option<String> {
    let (card, device) = id.split_once("hw:CARD=")?.1.split_once(",DEV=")?;
    Some(format!(
        "/proc/asound/{}{card}/pcm{device}c/sub0/hw_params",
        if card.parse::<u32>().is_ok() {
            "card"
        } else {
            ""
        }
    ))
}

fn hardware_rate(settings: &str) -> Option<u32> {
    settings
        .lines()
        .find_map(|line| line.strip_prefix("rate: ")?.split(' ').next()?.parse().ok())
}

fn start(
    device: &cpal::Device,
    supported: &cpal::SupportedStreamConfig,
) -> Result<Feed, StreamError> {
    let mut config = supported.config();
    // Blocks of about 50 ms: few wake-ups, and a buffer that rides out a busy moment.
    if let SupportedBufferSize::Range { min, max } = *supported.buffer_size() {
        config.buffer_size = BufferSize::Fixed((config.sample_rate / 20).max(min).min(max));
    }
    match supported.sample_format() {
        SampleFormat::I32 => capture::<i32>(device, config),
        SampleFormat::I24 => capture::<cpal::I24>(device, config),
        SampleFormat::F64 => capture::<f64>(device, config),
        SampleFormat::U32 => capture::<u32>(device, config),
        SampleFormat::U24 => capture::<cpal::U24>(device, config),
        SampleFormat::I16 => capture::<i16>(device, config),
        SampleFormat::U16 => capture::<u16>(device, config),
        SampleFormat::I8 => capture::<i8>(device, config),
        SampleFormat::U8 => capture::<u8>(device, config),
        _ => capture::<f32>(device, config),
    }
}

fn capture<T: SizedSample>(device: &cpal::Device, config: StreamConfig) -> Result<Feed, StreamError>
where
    f32: FromSample<T>,
{
    let (frames, captures) = mpsc::unbounded_channel();
    let errors = frames.clone();
    let width = usize::from(config.channels);
    // The driver's own timestamps are zero or stuck on some systems, so arrival is what is used.
    let on_data = move |data: &[T], _: &cpal::InputCallbackInfo| {
        drop(frames.send(Capture::Frames(
            data.iter().map(|sample| sample.to_sample()).collect(),
            Instant::now(),
        )));
    };
    let on_error = move |error: cpal::Error| match error.kind() {
        ErrorKind::RealtimeDenied => {}
        ErrorKind::Xrun => drop(errors.send(Capture::Overrun)),
        _ => drop(errors.send(Capture::Failed(error.into()))),
    };
    let stream = device.build_input_stream(config, on_data, on_error, None)?;
    stream.play()?;
    Ok(Feed::new(captures, width, stream))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::process::Command;

    use super::*;

    const INPUT: &str = "FLOWLOOP_TEST_INPUT";

    /// ALSA's file plugin stands in for a card, which `cards` gets as a slave. ALSA reads its configuration from the
    /// environment, so the test runs itself again with that set. That second run is given the file to fill.
    fn input_file(test: &str, cards: impl Fn(&str) -> String) -> Option<std::ffi::OsString> {
        if let Some(input) = std::env::var_os(INPUT) {
            return Some(input);
        }
        let folder = tempfile::tempdir().unwrap();
        let [input, config] = ["input.raw", "alsa.conf"].map(|name| folder.path().join(name));
        let file =
            format!("type file; slave.pcm {{ type null }}; file \"/dev/null\"; infile {input:?}");
        std::fs::write(&config, cards(&file)).unwrap();
        let mut again = Command::new(std::env::current_exe().unwrap());
        let output = again
            .arg(test)
            .env(INPUT, input)
            .env("ALSA_CONFIG_PATH", config)
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(
            printed.contains("1 passed"),
            "{printed}{}",
            String::from_utf8_lossy(&output.stderr)
        );
        None
    }

    #[test]
    fn the_first_input_of_a_stereo_card_with_packed_samples_keeps_its_level_and_its_last_bit() {
        let plug = |file: &str| {
            format!(
                "pcm.bench {{ type plug; slave {{ pcm {{ {file} }}; channels 2; format S24_3LE }}; hint {{ show on; description \"Bench Card\" }} }}"
            )
        };
        let Some(input) = input_file("the_first_input_of", plug) else {
            return;
        };
        let first = 0x40_0001_i32;
        let second = -0x20_0000_i32;
        std::fs::write(
            &input,
            [&first.to_le_bytes()[..3], &second.to_le_bytes()[..3]]
                .concat()
                .repeat(100_000),
        )
        .unwrap();
        let mut feed = open(Some("bench card"), 48_000, 1).unwrap();
        let Some(Capture::Frames(frames, _)) = feed.captures.blocking_recv() else {
            panic!("no frames")
        };
        assert!(
            frames
                .iter()
                .step_by(feed.width)
                .all(|sample| *sample == first as f32 / 8_388_608.0),
            "{:?}",
            &frames[..4]
        );
    }

    /// The text is laid out as Linux's `snd_pcm_substream_proc_hw_params_read` prints it.
    #[test]
    fn the_rate_of_the_hardware_is_found() {
        assert_eq!(
            hardware_settings("alsa:plughw:CARD=2,DEV=0").unwrap(),
            "/proc/asound/card2/pcm0c/sub0/hw_params"
        );
        assert_eq!(
            hardware_settings("alsa:hw:CARD=USB,DEV=1").unwrap(),
            "/proc/asound/USB/pcm1c/sub0/hw_params"
        );
        assert_eq!(
            hardware_rate("format: S24_3LE\nchannels: 2\nrate: 44100 (44100/1)\n"),
            Some(44_100)
        );
        assert_eq!(
            (hardware_settings("alsa:default"), hardware_rate("closed\n")),
            (None, None)
        );
    }

    #[test]
    fn a_known_signal_comes_through_cpal_exactly_in_each_format() {
        let card = |file: &str| {
            format!("pcm.bench {{ {file}; hint {{ show on; description \"Bench Card\" }} }}")
        };
        let Some(input) = input_file("a_known_signal", card) else {
            return;
        };
        type Encode = fn(i32) -> Vec<u8>;
        let formats: [(SampleFormat, Encode); 6] = [
            (SampleFormat::U8, |step| vec![(step + 128) as u8]),
            (SampleFormat::I16, |step| {
                ((step << 8) as i16).to_le_bytes().into()
            }),
            (SampleFormat::I24, |step| (step << 16).to_le_bytes().into()),
            (SampleFormat::I32, |step| (step << 24).to_le_bytes().into()),
            (SampleFormat::F32, |step| {
                (step as f32 / 128.0).to_le_bytes().into()
            }),
            (SampleFormat::F64, |step| {
                (f64::from(step) / 128.0).to_le_bytes().into()
            }),
        ];
        // A sawtooth whose period is no multiple of the four channels.
        let steps = || (0..400_000).map(|index| index % 251 - 125);
        for (format, encode) in formats {
            std::fs::write(&input, steps().flat_map(encode).collect::<Vec<u8>>()).unwrap();
            let device = find(Some("bench card")).unwrap();
            let mut ranges = device.supported_input_configs().unwrap();
            let range = ranges
                .find(|range| range.sample_format() == format && range.channels() == 4)
                .unwrap();
            let mut feed = start(&device, &range.with_sample_rate(192_000)).unwrap();
            let mut heard = Vec::new();
            while heard.len() < 200_000 {
                let Some(Capture::Frames(frames, _)) = feed.captures.blocking_recv() else {
                    panic!("{format}: no frames")
                };
                heard.extend(frames);
            }
            assert!(
                heard
                    .into_iter()
                    .zip(steps())
                    .take(200_000)
                    .all(|(sample, step)| sample == step as f32 / 128.0),
                "{format}"
            );
        }
        assert!(
            find(Some("other"))
                .err()
                .unwrap()
                .to_string()
                .contains("Bench Card")
        );
    }
}
