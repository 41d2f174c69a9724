//! Capture from a sound card through cpal.

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, FromSample, SampleFormat, SizedSample, StreamConfig, SupportedBufferSize};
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
    device.description().map_or(id.clone(), |description| format!("{} ({id})", description.name()))
}

pub(crate) fn inputs() -> Vec<String> {
    cpal::default_host().input_devices().into_iter().flatten().map(|device| label(&device)).collect()
}

fn find(name: Option<&str>) -> Result<cpal::Device, StreamError> {
    let host = cpal::default_host();
    if let Some(device) = name.is_none().then(|| host.default_input_device()).flatten() {
        return Ok(device);
    }
    let wanted = name.unwrap_or("default");
    let mut inputs: Vec<(String, cpal::Device)> =
        host.input_devices()?.map(|device| (label(&device), device)).collect();
    let exact = inputs.iter().position(|(label, _)| label.ends_with(&format!(":{wanted})")));
    match exact.or_else(|| inputs.iter().position(|(label, _)| label.to_lowercase().contains(&wanted.to_lowercase()))) {
        Some(index) => Ok(inputs.swap_remove(index).1),
        None => {
            let labels: Vec<String> = inputs.into_iter().map(|(label, _)| label).collect();
            let found = if labels.is_empty() { "none".to_owned() } else { labels.join(", ") };
            Err(StreamError::NoCard { wanted: wanted.to_owned(), found })
        }
    }
}

/// Opens at least the first `inputs` channels of a card.
pub(crate) fn open(name: Option<&str>, rate: u32, inputs: usize) -> Result<Feed, StreamError> {
    let device = find(name)?;
    let usable = device.supported_input_configs()?.filter_map(|range| {
        let rank = FORMATS.iter().position(|format| *format == range.sample_format())?;
        let config = range.try_with_sample_rate(rate).filter(|config| usize::from(config.channels()) >= inputs)?;
        Some(((config.channels(), rank), config))
    });
    let (_, supported) = usable.min_by_key(|(rank, _)| *rank).ok_or(StreamError::Unsupported { inputs, rate })?;
    let mut config = supported.config();
    // Blocks of about 50 ms: few wake-ups, and a buffer that rides out a busy moment.
    if let SupportedBufferSize::Range { min, max } = *supported.buffer_size() {
        config.buffer_size = BufferSize::Fixed((rate / 20).max(min).min(max));
    }
    match supported.sample_format() {
        SampleFormat::I32 => capture::<i32>(&device, config),
        SampleFormat::I24 => capture::<cpal::I24>(&device, config),
        SampleFormat::F64 => capture::<f64>(&device, config),
        SampleFormat::U32 => capture::<u32>(&device, config),
        SampleFormat::U24 => capture::<cpal::U24>(&device, config),
        SampleFormat::I16 => capture::<i16>(&device, config),
        SampleFormat::U16 => capture::<u16>(&device, config),
        SampleFormat::I8 => capture::<i8>(&device, config),
        SampleFormat::U8 => capture::<u8>(&device, config),
        _ => capture::<f32>(&device, config),
    }
}

fn capture<T: SizedSample>(device: &cpal::Device, config: StreamConfig) -> Result<Feed, StreamError>
where
    f32: FromSample<T>,
{
    let (frames, captures) = mpsc::unbounded_channel();
    let (errors, width) = (frames.clone(), usize::from(config.channels));
    // The driver's own timestamps are zero or stuck on some systems, so arrival is what is used.
    let on_data = move |data: &[T], _: &cpal::InputCallbackInfo| {
        drop(frames.send(Capture::Frames(data.iter().map(|sample| sample.to_sample()).collect(), Instant::now())));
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
