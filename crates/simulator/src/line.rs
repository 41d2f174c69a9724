//! A virtual bus: it gives requests to their devices, and sends replies at the wire's pace and with its faults.

use std::time::Duration;

use protocols::{Endpoint, Link, wait_until};
use rig::{DeviceId, FaultKind, Polling};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::VirtualRig;
use crate::twins::{self, Request};

type Sender = mpsc::UnboundedSender<Vec<u8>>;

/// Between the pieces of something that is sent split.
const PAUSE: Duration = Duration::from_millis(3);

/// Answers for the devices on a bus until the far end closes or the bus is unplugged.
pub(crate) async fn serve(virtual_rig: VirtualRig, endpoint: Endpoint, link: impl Link) {
    let (mut reader, mut writer) = tokio::io::split(link);
    let (sender, mut outgoing) = mpsc::unbounded_channel::<Vec<u8>>();
    let write = async {
        while let Some(bytes) = outgoing.recv().await
            && writer.write_all(&bytes).await.is_ok()
        {}
    };
    let read = async {
        let name = endpoint.to_string();
        let devices: Vec<(DeviceId, &Polling)> = virtual_rig.devices_at(&name).collect();
        let mut line = Line {
            virtual_rig: &virtual_rig,
            sender,
            previous: Vec::new(),
            replied: None,
            tasks: JoinSet::new(),
        };
        for (device, polling) in devices
            .iter()
            .filter(|(_, polling)| polling.endpoint == endpoint && polling.profile.sends_unasked())
        {
            line.start_stream(*device, polling);
        }
        let mut received = Vec::new();
        let opened = virtual_rig.world().now;
        while reader
            .read_buf(&mut received)
            .await
            .is_ok_and(|count| count > 0)
            && !virtual_rig.is_unplugged(&name)
        {
            if devices
                .iter()
                .any(|(device, _)| virtual_rig.world().deafened[*device] > opened)
            {
                received.clear();
            }
            while let Some(frame) = devices
                .first()
                .and_then(|(_, bus)| (twins::of(bus).take)(bus, &mut received))
            {
                // At another baud rate or parity, a device hears only noise.
                let addressed = devices.iter().find(|(_, polling)| {
                    polling.endpoint == endpoint && (twins::of(polling).is_for)(polling, &frame)
                });
                line.echo(&devices, &frame).await;
                if let Some((device, polling)) = addressed {
                    line.reply(*device, polling, &frame).await;
                    if matches!(endpoint, Endpoint::Tcp(_))
                        && virtual_rig.world().has(*device, FaultKind::Closes)
                    {
                        return sleep(PAUSE).await;
                    }
                }
            }
        }
    };
    // A device that is asked nothing is unplugged all the same.
    let unplugged = async {
        let name = endpoint.to_string();
        if virtual_rig
            .devices_at(&name)
            .all(|(_, polling)| !polling.profile.sends_unasked())
        {
            return std::future::pending().await;
        }
        while !virtual_rig.is_unplugged(&name) {
            sleep(10 * PAUSE).await;
        }
    };
    tokio::select! {
        biased;
        () = unplugged => {}
        () = write => {}
        () = read => {}
    }
    for (device, polling) in virtual_rig.devices_at(&endpoint.to_string()) {
        (twins::of(polling).on_close)(&mut virtual_rig.world(), device);
    }
}

struct Line<'a> {
    virtual_rig: &'a VirtualRig,
    sender: Sender,
    /// The last reply sent, and when.
    previous: Vec<u8>,
    replied: Option<Instant>,
    /// Late replies and a stream, which end with the line.
    tasks: JoinSet<()>,
}

impl Line<'_> {
    async fn send(&self, bytes: &[u8], pieces: usize) {
        for (index, piece) in bytes
            .chunks(bytes.len().div_ceil(pieces).max(1))
            .enumerate()
        {
            if index > 0 {
                sleep(PAUSE).await;
            }
            drop(self.sender.send(piece.to_vec()));
        }
    }

    /// An echo is the adapter's doing, so it comes for every request on the bus, answered or not.
    async fn echo(&self, devices: &[(DeviceId, &Polling)], frame: &[u8]) {
        for (kind, pieces) in [(FaultKind::Echo, 1), (FaultKind::SplitEcho, 2)] {
            if devices
                .iter()
                .any(|(device, _)| self.virtual_rig.world().has(*device, kind))
            {
                self.send(frame, pieces).await;
            }
        }
    }

    fn start_stream(&mut self, device: DeviceId, polling: &Polling) {
        if let Some(stream) = twins::of(polling).line_stream {
            self.tasks.spawn(stream(
                self.virtual_rig.clone(),
                device,
                self.sender.clone(),
            ));
        }
    }

    async fn reply(&mut self, device: DeviceId, polling: &Polling, frame: &[u8]) {
        if self
            .replied
            .is_some_and(|replied| replied.elapsed() < polling.profile.request_gap)
        {
            return;
        }
        // Neither a pipe in memory nor a pseudo-terminal has a baud rate, so the wire's time is added here.
        let heard = Instant::now() + polling.endpoint.wire_time(frame.len());
        let delay = (twins::of(polling).delay)(polling, frame);
        wait_until(heard + delay / 2).await;
        let virtual_rig = self.virtual_rig;
        let has = |kind| virtual_rig.world().has(device, kind);
        if has(FaultKind::Silent) || has(FaultKind::PowerCut) {
            return;
        }
        let refuse = has(FaultKind::Exception);
        let (reply, starts_stream) = {
            let mut world = virtual_rig.world();
            let streaming = |world: &crate::World| {
                world.instruments[device]
                    .as_ref()
                    .is_some_and(|twin| twin.stream.1)
            };
            let before = streaming(&world);
            let reply = (twins::of(polling).answer)(
                &mut world,
                Request {
                    device,
                    polling,
                    frame,
                    refuse,
                },
            );
            world.feed_watchdog(device);
            (reply, streaming(&world) && !before)
        };
        if starts_stream {
            self.start_stream(device, polling);
        }
        let Some(mut reply) = reply else { return };
        let stale = std::mem::replace(&mut self.previous, reply.clone());
        let tcp = twins::has_header(polling);
        // TCP's own checksum keeps a flipped bit from arriving. With no checksum at all, only a flip
        // that spoils the text can be noticed, so that is the one made.
        if has(FaultKind::Checksum) && !tcp {
            let middle = reply.len() / 2;
            reply[middle] ^= if twins::has_checksum(polling) {
                0x01
            } else {
                0x80
            };
        }
        if has(FaultKind::Short) {
            reply.truncate(reply.len().saturating_sub(3));
        }
        if has(FaultKind::Noise) {
            reply.splice(..0, [0x00, 0xFF, 0xF7, 0x83]);
        }
        if has(FaultKind::Stale) && tcp {
            reply.splice(..0, stale);
        }
        let due = heard + delay + polling.endpoint.wire_time(reply.len());
        if has(FaultKind::Late) {
            let sender = self.sender.clone();
            let due = due + polling.timeout.mul_f64(1.5);
            while self.tasks.try_join_next().is_some() {}
            self.tasks.spawn(async move {
                wait_until(due).await;
                drop(sender.send(reply));
            });
        } else {
            wait_until(due).await;
            self.replied = Some(Instant::now());
            self.send(&reply, if has(FaultKind::Split) { 3 } else { 1 })
                .await;
        }
    }
}
