//! Devices other than the examples', against their twins and against stand-ins that share no code with flowloop.

mod manuals;
mod modbus;
#[cfg(unix)]
mod programs;
mod text;
mod thermometers;
mod traces;

use std::net::{TcpListener, TcpStream};

use crate::lab::Lab;

/// A lab with a rig of these lines, and a plan of these steps.
pub(crate) fn bench(rig: &str, steps: &str) -> Lab {
    let lab = Lab::new();
    lab.write("rig.toml", rig)
        .write("plan.toml", format!("rig = 'rig.toml'\nstep = [{steps}]"));
    lab
}

/// Serves each connection to a free port of this computer on a thread, and gives the host.
pub(crate) fn serve(
    talk: impl Fn(TcpStream) -> std::io::Result<()> + Clone + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let host = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for link in listener.incoming().flatten() {
            let talk = talk.clone();
            std::thread::spawn(move || link.set_nodelay(true).and_then(|()| talk(link)));
        }
    });
    host
}

/// A channel's good values in the first run.
fn values(lab: &Lab, channel: &str) -> Vec<f64> {
    lab.samples(channel, f64::MIN..f64::MAX)
        .0
        .into_iter()
        .map(|(_, value)| value)
        .collect()
}

fn fault(device: &str, kind: &str, timing: &str) -> String {
    format!("\n[[simulator.fault]]\ndevice = '{device}'\nkind = '{kind}'\n{timing}\n")
}
