//! One try at sending an e-mail. The server accepts or refuses each address by itself (RFC 5321, 3.3).

use lettre::Address;
use lettre::message::SinglePart;
use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{
    Certificate, CertificateStore, SmtpConnection, TlsParameters,
};
use lettre::transport::smtp::commands::{self, Data, Rcpt};
use lettre::transport::smtp::extension::ClientId;
use rig::{Mail, Security};
use rustls::pki_types::CertificateDer;

use super::Letter;
use super::delivery::{AUTHORITIES, LIMIT, Undelivered};

/// `waiting` has the addresses that are still to be served. Those that get the message are taken out, and so are those
/// that are refused for good, each of which is told to `refused`.
pub(super) fn send(
    mail: &Mail,
    waiting: &mut Vec<String>,
    letter: &Letter,
    refused: &dyn Fn(String),
) -> Result<(), Undelivered> {
    let host = &mail.host;
    let lasting = |cause: &dyn std::fmt::Display| Undelivered::Lasting(format!("{host}: {cause}"));
    let from: Address = mail
        .from
        .parse()
        .map_err(|error| lasting(&format!("{}: {error}", mail.from)))?;
    let mut message = lettre::Message::builder()
        .from(from.clone().into())
        .subject(&letter.subject)
        .message_id(None);
    for address in mail.to.iter().filter_map(|address| address.parse().ok()) {
        message = message.to(address);
    }
    let message = message
        .singlepart(SinglePart::plain(letter.body.clone()))
        .map_err(|error| lasting(&error))?;
    let login = match &mail.login {
        None => None,
        Some((user, file)) => {
            let text = labfile::read_text(file, 1)
                .map_err(|error| Undelivered::Passing(format!("{}: {error}", file.display())))?;
            Some(Credentials::from((
                user.as_str(),
                text.lines().next().unwrap_or_default(),
            )))
        }
    };
    // A wrong password that is tried every minute could lock the account.
    let failure = |error: Error| {
        if error.is_permanent() {
            lasting(&error)
        } else {
            Undelivered::Passing(format!("{host}: {error}"))
        }
    };
    let mut server = connect(mail, &from, login.as_ref()).map_err(failure)?;
    let outcome = offer(&mut server, from, waiting, &message.formatted(), &|cause| {
        refused(format!("{host}: {cause}"))
    });
    server.abort();
    match outcome.map_err(failure)? {
        Some(cause) => Err(Undelivered::Passing(format!("{host}: {cause}"))),
        None => Ok(()),
    }
}

/// Gives why some addresses are still waiting, if any are.
fn offer(
    server: &mut SmtpConnection,
    from: Address,
    waiting: &mut Vec<String>,
    message: &[u8],
    refused: &dyn Fn(String),
) -> Result<Option<String>, Error> {
    server.command(commands::Mail::new(Some(from), Vec::new()))?;
    let mut accepted = Vec::new();
    let mut put_off = Vec::new();
    for address in waiting.clone() {
        let cause = match address
            .parse()
            .map(|address| server.command(Rcpt::new(address, Vec::new())))
        {
            Ok(Ok(_)) => {
                accepted.push(address);
                continue;
            }
            Ok(Err(error)) if error.is_transient() => {
                put_off.push(format!("{address}: {error}"));
                continue;
            }
            Ok(Err(error)) if error.is_permanent() => error.to_string(),
            Ok(Err(error)) => return Err(error),
            Err(error) => error.to_string(),
        };
        refused(format!("the address {address} is refused: {cause}"));
        waiting.retain(|other| *other != address);
    }
    if !accepted.is_empty() {
        server.command(Data)?;
        server.message(message)?;
        waiting.retain(|address| !accepted.contains(address));
    }
    Ok((!put_off.is_empty()).then(|| put_off.join("; ")))
}

fn connect(
    mail: &Mail,
    from: &Address,
    login: Option<&Credentials>,
) -> Result<SmtpConnection, Error> {
    let name = own_name(from);
    let from_the_start = if mail.security == Security::Tls {
        Some(encryption(&mail.host)?)
    } else {
        None
    };
    let place = (mail.host.as_str(), mail.port);
    let mut server =
        SmtpConnection::connect(place, Some(LIMIT), &name, from_the_start.as_ref(), None)?;
    if mail.security == Security::StartTls {
        server.starttls(&encryption(&mail.host)?, &name)?;
    }
    if let Some(login) = login {
        server.auth(DEFAULT_MECHANISMS, login)?;
    }
    Ok(server)
}

/// The computer's name, for the greeting. Some relays hang up on "localhost", and on a name that DNS does not allow.
fn own_name(from: &Address) -> ClientId {
    let name = match ClientId::default() {
        ClientId::Domain(name) if !name.is_empty() && !name.starts_with("localhost") => name,
        _ => from.domain().to_owned(),
    };
    ClientId::Domain(name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-"))
}

fn encryption(host: &str) -> Result<TlsParameters, Error> {
    // One authority that cannot be read must not keep the others from being used.
    let is_usable =
        |der: &&CertificateDer<'_>| rustls::RootCertStore::empty().add((*der).clone()).is_ok();
    let trusted = AUTHORITIES
        .iter()
        .filter(is_usable)
        .filter_map(|der| Certificate::from_der(der.to_vec()).ok());
    let parameters =
        TlsParameters::builder(host.to_owned()).certificate_store(CertificateStore::None);
    trusted
        .fold(parameters, |parameters, authority| {
            parameters.add_root_certificate(authority)
        })
        .build()
}
