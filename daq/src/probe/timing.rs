//! How long each device takes to answer, and which poll rates its bus can hold.

use protocols::{DeviceError, Instrument, Wire};
use rig::{DeviceId, MOST_LOAD, Rig};
use tokio::time::Instant;

use super::Finding;

const POLLS: usize = 9;

/// Times are in seconds.
#[derive(Debug, Clone)]
pub struct Timing {
    pub device: DeviceId,
    /// From a request to the end of its reply: the median and the longest. `None` if it sends unasked.
    pub reply: Option<(f64, f64)>,
    /// How long a poll keeps its bus busy.
    pub poll: f64,
    /// Whether that is the manual's figure, since a run will set it up to answer sooner than it does now.
    pub is_estimate: bool,
    /// The share of the time that its bus is busy with all its devices.
    pub bus_load: f64,
    /// The fastest that it can be polled, with the others as they are.
    pub max_rate: f64,
}

/// Also gives the notices of the last poll.
pub(super) async fn measure(
    rig: &Rig,
    device: DeviceId,
    instrument: &mut Instrument,
    wire: &mut Wire,
) -> Result<(Timing, Vec<String>), DeviceError> {
    let mut polls = Vec::new();
    let mut replies = Vec::new();
    let mut notices = Vec::new();
    let mut failures = 0;
    while polls.len() < POLLS {
        let started = Instant::now();
        let _ = wire.take_reply_time();
        match instrument.poll(wire).await {
            Ok(poll) => notices = poll.notices,
            Err(error) if failures == 2 => return Err(error),
            Err(_) => {
                failures += 1;
                continue;
            }
        }
        polls.push(started.elapsed().as_secs_f64());
        replies.extend(wire.take_reply_time().map(|time| time.as_secs_f64()));
    }
    notices.extend((failures > 0).then(|| {
        format!(
            "{failures} of {} polls failed; check its cable",
            POLLS + failures
        )
    }));
    polls.sort_by(f64::total_cmp);
    replies.sort_by(f64::total_cmp);
    let polling = rig.devices[device]
        .polling()
        .filter(|_| instrument.awaits_scan_buffer());
    let estimate = polling.map(|polling| instrument.poll_time(&polling.endpoint).as_secs_f64());
    let reply = replies
        .last()
        .map(|longest| (replies[replies.len() / 2], *longest));
    // The longest may be this computer's doing. A rate must hold for the other slow ones.
    let poll = estimate.unwrap_or(polls[POLLS - 2]);
    Ok((
        Timing {
            device,
            reply,
            poll,
            is_estimate: estimate.is_some(),
            bus_load: 0.0,
            max_rate: 0.0,
        },
        notices,
    ))
}

/// Works out what the devices on one bus leave each other, and says what will not hold.
pub(super) fn share_bus(rig: &Rig, timings: &mut [Timing]) -> Vec<Finding> {
    let polls = |timing: &Timing| timing.poll * rig.devices[timing.device].poll_rate();
    let writes = |timing: &Timing| {
        rig.devices[timing.device]
            .polling()
            .map_or(0.0, |polling| rig.write_load(timing.device, polling))
    };
    let load: f64 = timings
        .iter()
        .map(|timing| polls(timing) + writes(timing))
        .sum();
    let mut findings = Vec::new();
    for timing in timings {
        let device = &rig.devices[timing.device];
        let Some(polling) = device.polling() else {
            continue;
        };
        let room = (MOST_LOAD - load + polls(timing)).max(0.0) / timing.poll.max(1e-6);
        timing.bus_load = load;
        timing.max_rate = (10.0 * room.min(polling.profile.max_poll.unwrap_or(1e3))).floor() / 10.0;
        let mut tell = |text: String| {
            let text = format!("{}: {text}", device.label());
            findings.push(Finding {
                device: timing.device,
                channel: None,
                fault: None,
                text,
                readable: true,
            });
        };
        if load > MOST_LOAD && timing.reply.is_some() {
            let advice = match timing.max_rate {
                0.0 => "poll the other devices on it more slowly".to_owned(),
                rate => format!("poll it at {rate} Hz or less"),
            };
            tell(format!(
                "polls will be lost, since its bus would be busy {:.0} % of the time; {advice}",
                100.0 * load
            ));
        }
        if let Some((_, longest)) = timing
            .reply
            .filter(|(_, longest)| *longest > 0.8 * polling.timeout.as_secs_f64())
        {
            tell(format!(
                "a reply took {:.0} ms, which is near its timeout; raise that",
                1e3 * longest
            ));
        }
    }
    findings
}
