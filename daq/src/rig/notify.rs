//! `[[notify]]`: who is told when something happens.

use labfile::Item;

use super::keys;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Occasion {
    Trip,
    Failure,
    Leak,
    Prompt,
    End,
}

pub(super) const OCCASIONS: [(&str, Occasion); 5] = [
    ("trip", Occasion::Trip),
    ("failure", Occasion::Failure),
    ("leak", Occasion::Leak),
    ("prompt", Occasion::Prompt),
    ("end", Occasion::End),
];

impl Occasion {
    pub fn name(self) -> &'static str {
        OCCASIONS[self as usize].0
    }
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Recipient {
    Webhook(String),
    /// A program and its arguments.
    Command(String, Vec<String>),
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Notify {
    pub recipient: Recipient,
    pub on: Vec<Occasion>,
}

impl Notify {
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        let mut table = item.table()?;
        let all = || Some(OCCASIONS.map(|(_, occasion)| occasion).to_vec());
        let on = table
            .read(keys::notify::ON)
            .map_or_else(all, |item| item.list()?.iter().map(|item| item.choice(&OCCASIONS)).collect());
        let recipient = match (table.read(keys::notify::WEBHOOK), table.read(keys::notify::COMMAND)) {
            (Some(item), None) => {
                let url = Some(item.text()?).filter(|url| url.starts_with("http://") || url.starts_with("https://"));
                Recipient::Webhook(
                    url.or_else(|| item.refuse("a webhook is a web address", "start it with https:// or http://"))?
                        .to_owned(),
                )
            }
            (None, Some(item)) => {
                let mut words = item
                    .list()?
                    .iter()
                    .map(|word| word.text().map(str::to_owned))
                    .collect::<Option<Vec<_>>>()?
                    .into_iter();
                Recipient::Command(
                    words
                        .next()
                        .or_else(|| item.refuse("the command is empty", "write [\"program\", \"argument\"]"))?,
                    words.collect(),
                )
            }
            _ => {
                return table
                    .refuse("give either a webhook or a command", "as in command = [\"/usr/local/bin/tell-me\"]");
            }
        };
        Some(Self { recipient, on: on? })
    }
}
