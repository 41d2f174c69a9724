//! The names by which a rig is known, whatever file describes it and however that spells its ports and hosts.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use protocols::Endpoint;
use rig::Rig;

/// A name server that does not answer must not hold up making a rig safe.
const LOOKUP: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct Key {
    /// For messages.
    pub(super) what: String,
    pub(super) hash: u64,
    /// Whether the system will give the name to something else, as with a pseudo-terminal or a loopback port.
    pub(super) is_temporary: bool,
}

impl Key {
    fn new(what: String, identity: &str, is_temporary: bool) -> Self {
        // FNV-1a, so that every build gives the same name.
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
        Self {
            what,
            hash: identity.bytes().fold(0xCBF2_9CE4_8422_2325, step),
            is_temporary,
        }
    }
}

pub(super) fn full_path(path: &Path) -> String {
    labfile::full_path(path).display().to_string()
}

pub(super) fn of_file(rig: &Rig, is_virtual: bool) -> Key {
    let file = format!(
        "the {}rig {}",
        if is_virtual { "virtual " } else { "" },
        full_path(&rig.source.path)
    );
    Key::new(file.clone(), &file, true)
}

/// The rig file first and then, unless the rig is virtual, each of its ports and each address of its hosts.
pub(super) fn of(rig: &Rig, is_virtual: bool) -> Vec<Key> {
    let mut keys = vec![of_file(rig, is_virtual)];
    if is_virtual {
        return keys;
    }
    let (found, addresses) = mpsc::channel();
    for polling in rig.devices.iter().filter_map(|device| device.polling()) {
        match &polling.endpoint {
            // What a program opens is not known, but the same command in the same folder opens the same.
            _ if let Some(program) = &polling.program => {
                let identity = format!(
                    "{} {} {:?}",
                    full_path(&program.folder),
                    program.name,
                    program.arguments
                );
                keys.push(Key::new(polling.endpoint.to_string(), &identity, false));
            }
            Endpoint::Serial { port, .. } => keys.push(port_key(port)),
            Endpoint::Tcp(host) => {
                let host = host.to_lowercase();
                let found = found.clone();
                if host.parse::<SocketAddr>().is_err() {
                    keys.push(Key::new(
                        host.clone(),
                        &host,
                        host.starts_with("localhost:"),
                    ));
                }
                let look_up = move || {
                    host.to_socket_addrs()
                        .into_iter()
                        .flatten()
                        .try_for_each(|one| found.send(one))
                };
                drop(std::thread::Builder::new().spawn(look_up));
            }
        }
    }
    drop(found);
    let deadline = Instant::now() + LOOKUP;
    let mut addresses: Vec<SocketAddr> = std::iter::from_fn(|| {
        addresses
            .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            .ok()
    })
    .collect();
    addresses.sort();
    keys.extend(addresses.into_iter().map(address_key));
    let mut seen = std::collections::HashSet::new();
    keys.retain(|key| seen.insert(key.hash));
    keys
}

fn address_key(address: SocketAddr) -> Key {
    let ip = match address.ip().to_canonical() {
        ip if ip.is_unspecified() || (ip.is_ipv6() && ip.is_loopback()) => {
            IpAddr::from(Ipv4Addr::LOCALHOST)
        }
        ip => ip,
    };
    let name = SocketAddr::new(ip, address.port()).to_string();
    Key::new(name.clone(), &name, ip.is_loopback())
}

fn port_key(port: &str) -> Key {
    // On Windows, asking for a port's full path would open the port.
    let name = match cfg!(windows) {
        true => protocols::com_name(port),
        false => Path::new(port)
            .canonicalize()
            .map_or(port.to_owned(), |path| path.display().to_string()),
    };
    // A pseudo-terminal's number is used again at once, so the time at which it was made is part of its name.
    #[cfg(unix)]
    if name.starts_with("/dev/pts/")
        && let Ok(file) = std::fs::metadata(&name)
    {
        use std::os::unix::fs::MetadataExt;
        return Key::new(
            name.clone(),
            &format!("{name} {}.{}", file.ctime(), file.ctime_nsec()),
            true,
        );
    }
    Key::new(name.clone(), &name, false)
}
