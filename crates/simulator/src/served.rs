//! Serves the virtual rig on pseudo-terminals and loopback TCP, and writes the rig file that points at them.

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;
use std::path::Path;

use protocols::Endpoint;
use tokio::net::{TcpListener, TcpStream};
use toml_edit::{DocumentMut, Item, value};

use crate::{VirtualRig, streams};

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot open a virtual port: {0}")]
    Io(#[from] io::Error),
    #[error("cannot rewrite the rig file: {0}")]
    Rig(String),
}

#[derive(Debug, Clone)]
pub struct Served {
    /// The text of a rig file that can be used from any folder.
    pub rig: String,
    /// Each device's name, and its port or host.
    pub places: Vec<(String, String)>,
}

impl Served {
    /// How a rig file of ours begins, so that no other file is taken for one.
    pub const MARK: &str = "# Written by `flowloop sim`, and good only while that is running.";
}

impl VirtualRig {
    /// Starts serving on the current runtime, which must run in real time.
    pub async fn serve(&self, seed: u64) -> Result<Served, ServeError> {
        self.serve_with(seed, true).await
    }

    /// With no pseudo-terminals, each serial bus is served as if it were behind a serial server.
    pub async fn serve_with(&self, seed: u64, terminals: bool) -> Result<Served, ServeError> {
        let mut file: DocumentMut = self
            .rig
            .source
            .text
            .parse()
            .map_err(|error: toml_edit::TomlError| ServeError::Rig(error.to_string()))?;
        let mut buses = BTreeMap::<String, (&str, String)>::new();
        let mut places = Vec::new();
        for (index, device) in self.rig.devices.entries() {
            let entry = &mut file["devices"][&device.name];
            let Some(polling) = device.polling() else {
                let rig = self.clone();
                let host = format!(
                    "127.0.0.1:{}",
                    listen(move |link| streams::serve_sound(rig.clone(), index, link)).await?
                );
                entry["host"] = value(&host);
                places.push((device.name.clone(), host));
                continue;
            };
            let name = polling.endpoint.to_string();
            if !buses.contains_key(&name) {
                buses.insert(name.clone(), self.open(&polling.endpoint, terminals).await?);
            }
            let (key, place) = &buses[&name];
            if let Some(device) = entry.as_table_like_mut() {
                device.remove("command");
                if *key == "host"
                    && device.remove("port").is_some()
                    && polling.profile.protocol.traits().is_modbus
                {
                    device.insert("framing", value("rtu"));
                }
            }
            entry[*key] = value(place);
            if let Some(stream) = polling
                .stream
                .as_ref()
                .filter(|stream| **stream != polling.endpoint)
            {
                entry["stream_port"] = value(i64::from(self.open_tcp(stream).await?));
            }
            if entry["profile"]
                .as_str()
                .is_some_and(|profile| profile.ends_with(".toml"))
            {
                entry["profile"] = absolute(&polling.profile.source.path)?;
            }
            places.push((device.name.clone(), place.clone()));
        }
        for (channel, sensor) in self.rig.layout.channels.iter().zip(&self.rig.sensors) {
            if let Some(certificate) = sensor
                .as_ref()
                .and_then(|sensor| sensor.certificate.as_ref())
            {
                file["channels"][&channel.name]["certificate"] =
                    absolute(&certificate.source.path)?;
            }
        }
        file.remove("served_seed");
        Ok(Served {
            rig: format!("{}\nserved_seed = {seed}\n\n{file}", Served::MARK),
            places,
        })
    }

    /// Gives the rig file's key for the place where it is served, and that place.
    async fn open(
        &self,
        endpoint: &Endpoint,
        terminals: bool,
    ) -> io::Result<(&'static str, String)> {
        let is_serial = matches!(endpoint, Endpoint::Serial { .. });
        match (terminals && is_serial).then(|| self.open_terminal(endpoint.clone())) {
            Some(Ok(port)) => Ok(("port", port)),
            _ => Ok((
                "host",
                format!("127.0.0.1:{}", self.open_tcp(endpoint).await?),
            )),
        }
    }

    async fn open_tcp(&self, endpoint: &Endpoint) -> io::Result<u16> {
        let rig = self.clone();
        let endpoint = endpoint.clone();
        listen(move |link| rig.clone().answer(endpoint.clone(), link)).await
    }

    #[cfg(unix)]
    fn open_terminal(&self, endpoint: Endpoint) -> io::Result<String> {
        use serialport::SerialPort;
        let (mut ours, theirs) = tokio_serial::SerialStream::pair()?;
        let name = theirs
            .name()
            .ok_or_else(|| io::Error::other("it has no name"))?;
        let rig = self.clone();
        tokio::spawn(async move {
            // While its other end is held open, a terminal outlives the programs that come and go.
            let _held = theirs;
            loop {
                rig.clone().answer(endpoint.clone(), &mut ours).await;
                tokio::time::sleep(std::time::Duration::from_millis(20)).await;
            }
        });
        Ok(name)
    }

    #[cfg(not(unix))]
    fn open_terminal(&self, _: Endpoint) -> io::Result<String> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Serves each connection to a free port of this computer, and gives the port.
async fn listen<F: Future<Output = ()> + Send + 'static>(
    serve: impl Fn(TcpStream) -> F + Send + 'static,
) -> io::Result<u16> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let port = listener.local_addr()?.port();
    tokio::spawn(async move {
        while let Ok((link, _)) = listener.accept().await {
            drop(link.set_nodelay(true));
            tokio::spawn(serve(link));
        }
    });
    Ok(port)
}

fn absolute(path: &Path) -> io::Result<Item> {
    Ok(value(path.canonicalize()?.display().to_string()))
}
