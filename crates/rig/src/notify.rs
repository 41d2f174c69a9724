//! `[[notify]]`: who is told when something happens.

use std::path::PathBuf;

use labfile::{Item, Table};
use strum::VariantArray;

use crate::keys;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Occasion {
    Trip,
    Failure,
    Leak,
    Prompt,
    End,
}

impl Occasion {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Debug, Clone)]
pub enum Recipient {
    Webhook(String),
    /// A program and its arguments.
    Command(String, Vec<String>),
    Mail(Mail),
}

#[derive(Debug, Clone)]
pub struct Mail {
    pub to: Vec<String>,
    pub from: String,
    pub host: String,
    pub port: u16,
    pub security: Security,
    /// A user's name, and the file that holds the password.
    pub login: Option<(String, PathBuf)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Security {
    StartTls,
    Tls,
    None,
}

fn mail_address(item: Item<'_>) -> Option<String> {
    let text = item.text()?.trim();
    let is_part = |part: &str| {
        !part.is_empty()
            && part
                .chars()
                .all(|c| c.is_ascii_graphic() && !"@<>(),;:\"[]\\".contains(c))
    };
    match text.split_once('@') {
        Some((user, domain)) if is_part(user) && is_part(domain) => Some(text.to_owned()),
        _ => item.refuse(
            "this is not an e-mail address",
            "write one address alone, as in \"lab@example.org\"",
        ),
    }
}

impl Mail {
    fn read(to: Item<'_>, table: &mut Table<'_>) -> Option<Self> {
        let [from, security, user, password] = [
            keys::notify::FROM,
            keys::notify::SECURITY,
            keys::notify::USER,
            keys::notify::PASSWORD_FILE,
        ]
        .map(|key| table.read(key));
        let server = table.need(keys::notify::SERVER.name)?;
        let addresses = if to.is_list() { to.list()? } else { vec![to] };
        let addresses: Vec<String> = addresses
            .into_iter()
            .map(mail_address)
            .collect::<Option<_>>()?;
        let first = addresses
            .first()
            .or_else(|| to.refuse("the list is empty", "name at least one address"))?
            .clone();
        let (host, port) = server
            .text()?
            .rsplit_once(':')
            .unwrap_or((server.text()?, "587"));
        let port = port
            .parse()
            .ok()
            .filter(|port| *port > 0 && !host.is_empty() && !host.contains(['/', ' ']));
        let port = port.or_else(|| {
            server.refuse(
                "this is not a mail server",
                "write it as \"smtp.example.org:587\"",
            )
        })?;
        let usual = if port == 465 {
            Security::Tls
        } else {
            Security::StartTls
        };
        let security = security.map_or(Some(usual), |item| item.variant())?;
        let login = match (user, password) {
            (None, None) => None,
            (Some(user), Some(_)) if security == Security::None => {
                return user.refuse_key(
                    "the password would be sent without encryption",
                    "leave out security = \"none\"",
                );
            }
            (Some(user), Some(password)) => Some((user.text()?.to_owned(), password.path()?)),
            _ => {
                return table.refuse(
                    "a login needs both user and password_file",
                    "give both keys, or neither",
                );
            }
        };
        let from = from.map_or(Some(first), mail_address)?;
        Some(Self {
            to: addresses,
            from,
            host: host.trim_matches(['[', ']']).to_owned(),
            port,
            security,
            login,
        })
    }
}

/// The shape that a message must have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Service {
    /// flowloop's own, for a program.
    Json,
    Discord,
    Teams,
    Slack,
    Ntfy,
    Mail,
}

pub(crate) const SERVICES: [(&str, Service); 5] = [
    ("json", Service::Json),
    ("slack", Service::Slack),
    ("teams", Service::Teams),
    ("discord", Service::Discord),
    ("ntfy", Service::Ntfy),
];

impl Service {
    fn of(url: &str) -> Self {
        let (host, path) = url
            .split_once("://")
            .and_then(|(_, rest)| rest.split_once('/'))
            .unwrap_or_default();
        let is_discord = ["discord.com", "discordapp.com"]
            .iter()
            .any(|name| host.ends_with(name));
        match path {
            _ if is_discord && !path.ends_with("/slack") => Self::Discord,
            _ if is_discord || host == "hooks.slack.com" => Self::Slack,
            _ if host.starts_with("ntfy.") => Self::Ntfy,
            _ if host.ends_with(".webhook.office.com") => Self::Teams,
            _ if path.contains("workflows/") && path.contains("/triggers/manual/") => Self::Teams,
            _ => Self::Json,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Notify {
    pub recipient: Recipient,
    pub on: Vec<Occasion>,
    pub service: Service,
}

impl Notify {
    pub fn read(item: Item<'_>) -> Option<Self> {
        let mut table = item.table()?;
        let all = || Some(Occasion::VARIANTS.to_vec());
        let on = table.read(keys::notify::ON).map_or_else(all, |item| {
            item.list()?.iter().map(|item| item.variant()).collect()
        });
        let service = table
            .read(keys::notify::FORMAT)
            .and_then(|item| item.choice(&SERVICES));
        let given = [
            keys::notify::WEBHOOK,
            keys::notify::COMMAND,
            keys::notify::EMAIL,
        ]
        .map(|key| table.read(key));
        let recipient = match given {
            [None, None, Some(item)] => {
                let recipient = Recipient::Mail(Mail::read(item, &mut table)?);
                return Some(Self {
                    recipient,
                    on: on?,
                    service: Service::Mail,
                });
            }
            [Some(item), None, None] => {
                let url = Some(item.text()?)
                    .filter(|url| url.starts_with("http://") || url.starts_with("https://"));
                Recipient::Webhook(
                    url.or_else(|| {
                        item.refuse(
                            "a webhook is a web address",
                            "start it with https:// or http://",
                        )
                    })?
                    .to_owned(),
                )
            }
            [None, Some(item), None] => {
                let mut words = item
                    .list()?
                    .iter()
                    .map(|word| word.text().map(str::to_owned))
                    .collect::<Option<Vec<_>>>()?
                    .into_iter();
                Recipient::Command(
                    words.next().or_else(|| {
                        item.refuse("the command is empty", "write [\"program\", \"argument\"]")
                    })?,
                    words.collect(),
                )
            }
            _ => {
                return table.refuse(
                    "give one of webhook, email and command",
                    "as in command = [\"/usr/local/bin/tell-me\"]",
                );
            }
        };
        let usual = if let Recipient::Webhook(url) = &recipient {
            Service::of(url)
        } else {
            Service::Json
        };
        Some(Self {
            recipient,
            on: on?,
            service: service.unwrap_or(usual),
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::Service;

    #[test]
    fn an_address_shows_its_service() {
        for (url, service) in [
            ("https://discord.com/api/webhooks/1/x", Service::Discord),
            ("https://discord.com/api/webhooks/1/x/slack", Service::Slack),
            (
                "https://a.logic.azure.com:443/workflows/1/triggers/manual/paths/invoke?sig=x",
                Service::Teams,
            ),
            (
                "https://a.api.powerplatform.com/powerautomate/automations/direct/workflows/1/triggers/manual/paths/invoke",
                Service::Teams,
            ),
            ("https://hooks.slack.com/services/a/b", Service::Slack),
            ("https://ntfy.sh/loop", Service::Ntfy),
            ("https://chat.example.org/hooks/a", Service::Json),
        ] {
            assert_eq!(Service::of(url), service, "{url}");
        }
    }
}
