//! A message in the form that each service documents. Its text stays text: no markup, and nobody is called by name.

use labfile::secrets::{hide, in_json};
use rig::{Occasion, Service};
use serde::Serialize;
use serde_json::{Value, json};

/// What has happened. The field names are the keys that a program gets.
#[derive(Serialize)]
pub(crate) struct Message<'a> {
    pub(crate) text: String,
    pub(crate) rig: &'a str,
    pub(crate) plan: Option<&'a str>,
    pub(crate) simulated: bool,
    pub(crate) details: Value,
    #[serde(serialize_with = "by_name")]
    pub(crate) event: Occasion,
}

fn by_name<S: serde::Serializer>(occasion: &Occasion, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(occasion.name())
}

pub(crate) struct Letter {
    /// For e-mail.
    pub(super) subject: String,
    /// For a webhook.
    pub(super) headers: Vec<(&'static str, &'static str)>,
    pub(super) body: String,
}

impl Letter {
    pub(crate) fn of(message: &Message<'_>, service: Service) -> Self {
        /// Discord refuses over 2000 characters, and each may get a backslash. ntfy makes a file of over 4096 bytes.
        const LONGEST: usize = 950;
        let text = labfile::printable(&hide(&message.text));
        let mut headers = vec![("Content-Type", "application/json")];
        let short = || text.chars().take(LONGEST);
        let body = match service {
            Service::Json => {
                let mut message = json!(message);
                in_json(&mut message, &hide);
                message.to_string()
            }
            Service::Slack => {
                let text = html_escape::encode_text(&text);
                json!({ "text": text, "mrkdwn": false }).to_string()
            }
            Service::Discord => {
                let escaped = |c: char| {
                    ["\\*_~`|>#[]<".contains(c).then_some('\\'), Some(c)]
                        .into_iter()
                        .flatten()
                };
                let content: String = short().flat_map(escaped).collect();
                json!({ "content": content, "allowed_mentions": { "parse": [] } }).to_string()
            }
            Service::Teams => {
                let block = json!({ "type": "RichTextBlock", "inlines": [{ "type": "TextRun", "text": text }] });
                let card = json!({ "type": "AdaptiveCard", "version": "1.2", "body": [block] });
                let attachment = json!({ "contentType": "application/vnd.microsoft.card.adaptive", "content": card });
                json!({ "type": "message", "text": text, "attachments": [attachment] }).to_string()
            }
            Service::Ntfy => {
                let priority = if message.event == Occasion::End {
                    "default"
                } else {
                    "high"
                };
                headers = vec![
                    ("Content-Type", "text/plain; charset=utf-8"),
                    ("Title", "flowloop"),
                    ("Priority", priority),
                ];
                short().collect()
            }
            Service::Mail => {
                format!(
                    "{text}\n{}",
                    message.plan.map_or(String::new(), |plan| format!(
                        "\nThe plan is \"{}\".\n",
                        labfile::one_line(&hide(plan))
                    ))
                )
            }
        };
        let subject = text
            .chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .take(120)
            .collect();
        Self {
            subject,
            headers,
            body,
        }
    }
}
