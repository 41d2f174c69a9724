//! Replays a trace against the drivers of a rig. Nothing is opened.

use protocols::{Replayed, TraceLine, TracedDevice};
use rig::Rig;

/// Each line has its number in the file. The ports in the trace need not be those of the rig file.
pub async fn replay_trace(rig: &Rig, lines: &[(usize, TraceLine)]) -> Replayed {
    let device = |name: &str| {
        let polling = rig
            .devices
            .iter()
            .find(|device| device.name == name)?
            .polling()?;
        let profile = polling.profile.clone();
        let endpoint = polling.endpoint.clone();
        Some(TracedDevice {
            profile,
            endpoint,
            address: polling.address,
            timeout: polling.timeout,
            reconnects: polling.reconnects(),
        })
    };
    let mut buses: Vec<&str> = lines.iter().map(|(_, line)| line.bus.as_str()).collect();
    buses.sort_unstable();
    buses.dedup();
    let mut all = Replayed::default();
    for bus in buses {
        let own: Vec<_> = lines
            .iter()
            .filter(|(_, line)| line.bus == bus)
            .map(|(number, line)| (*number, line))
            .collect();
        let replayed = protocols::replay(&own, device).await;
        all.operations += replayed.operations;
        all.differences.extend(replayed.differences);
    }
    all.differences.sort_by_key(|difference| difference.line);
    all
}
