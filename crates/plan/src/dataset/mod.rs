//! Who made a data set and on what terms: a plan's `[dataset]` table, or a metadata file.

mod keys;

use std::path::Path;

use labfile::keys::Shape;
use labfile::{Document, Item, Problems, Table, suggest};
use serde::{Deserialize, Serialize};

/// By their SPDX identifiers.
const LICENCES: [&str; 17] = [
    "CC-BY-4.0",
    "CC0-1.0",
    "CC-BY-SA-4.0",
    "CC-BY-NC-4.0",
    "CC-BY-NC-SA-4.0",
    "CC-BY-ND-4.0",
    "CC-BY-NC-ND-4.0",
    "CC-BY-3.0",
    "ODbL-1.0",
    "ODC-By-1.0",
    "PDDL-1.0",
    "MIT",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "GPL-3.0-only",
    "GPL-3.0-or-later",
];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Dataset {
    pub title: Option<String>,
    pub description: Option<String>,
    pub authors: Vec<Author>,
    /// An SPDX identifier, or the address of the terms.
    pub licence: Option<String>,
    pub keywords: Vec<String>,
    pub publisher: Option<String>,
    pub year: Option<u16>,
    /// The day of publication, as in 2026-03-20.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date: Option<String>,
    pub version: Option<String>,
    pub doi: Option<String>,
    /// The DOI of the article that the data belongs to.
    pub article: Option<String>,
    pub location: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Author {
    pub name: String,
    pub affiliation: Option<String>,
    /// As a web address.
    pub orcid: Option<String>,
    /// Whether it is a group, where the file says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    group: Option<bool>,
}

impl Author {
    /// A person is written "Family, Given" or has an ORCID iD, and has none of the usual words of a group's name.
    pub fn is_group(&self) -> bool {
        const WORDS: &str = "lab laboratory laboratories group team institute university department faculty centre \
            center consortium collaboration project inc ltd gmbh";
        let name = self.name.to_lowercase();
        let has_word = name
            .split(|c: char| !c.is_alphabetic())
            .any(|word| WORDS.split(' ').any(|known| known == word));
        self.group
            .unwrap_or(self.orcid.is_none() && (has_word || !name.contains(',')))
    }

    /// The family and given names, if it is written "Family, Given". No other spelling tells them apart.
    pub fn parts(&self) -> Option<(&str, &str)> {
        self.name
            .split_once(',')
            .map(|(family, given)| (family.trim(), given.trim()))
            .filter(|(family, given)| !family.is_empty() && !given.is_empty() && !self.is_group())
    }

    fn read(item: Item<'_>) -> Option<Self> {
        if !item.is_table() {
            return Some(Self {
                name: text(item)?,
                ..Self::default()
            });
        }
        let mut table = item.table()?;
        let affiliation = table.read(keys::author::AFFILIATION).and_then(text);
        let orcid = table.read(keys::author::ORCID).and_then(orcid);
        let group = table.read(keys::author::GROUP).and_then(|item| item.flag());
        Some(Self {
            name: text(table.read(keys::author::NAME)?)?,
            affiliation,
            orcid,
            group,
        })
    }
}

fn text(item: Item<'_>) -> Option<String> {
    item.text().map(str::to_owned)
}

/// Its last character is the ISO 7064 check digit of the others.
fn orcid(item: Item<'_>) -> Option<String> {
    let id = item.text()?.rsplit('/').next()?;
    let digits: Vec<u32> = id
        .chars()
        .filter_map(|c| if c == 'X' { Some(10) } else { c.to_digit(10) })
        .collect();
    let shaped = id.split('-').map(str::len).eq([4; 4])
        && digits.len() == 16
        && digits[..15].iter().all(|digit| *digit < 10);
    match shaped
        && (12
            - digits[..15]
                .iter()
                .fold(0, |sum, digit| (sum + digit) * 2 % 11))
            % 11
            == digits[15]
    {
        true => Some(format!("https://orcid.org/{id}")),
        false => item.refuse(
            "this is not an ORCID iD, or a digit of it is wrong",
            "write its four groups of four, with hyphens",
        ),
    }
}

fn date(item: Item<'_>) -> Option<String> {
    let day = item
        .spelling()
        .and_then(|text| text.parse::<chrono::NaiveDate>().ok());
    day.map(|day| day.to_string()).or_else(|| {
        item.refuse(
            "this is not a date",
            "write it in quotes, as in \"2026-03-20\"",
        )
    })
}

fn doi(item: Item<'_>) -> Option<String> {
    let doi = item
        .text()?
        .trim_start_matches("https://doi.org/")
        .trim_start_matches("doi:");
    let shaped =
        doi.starts_with("10.") && doi.contains('/') && doi.chars().all(|c| c.is_ascii_graphic());
    if shaped {
        Some(doi.to_owned())
    } else {
        item.refuse(
            "this is not a DOI",
            "one starts with 10. and has a slash in it",
        )
    }
}

fn licence(item: Item<'_>) -> Option<String> {
    let given = item.text()?;
    let is_address = given.starts_with("https://") && given.chars().all(|c| c.is_ascii_graphic());
    let spelt = given.replace(' ', "-");
    let known = LICENCES
        .into_iter()
        .find(|id| id.eq_ignore_ascii_case(&spelt) || (*id == "CC0-1.0" && spelt == "CC0"));
    let help = || {
        format!(
            "{}; or give the https:// address of its terms",
            suggest(&spelt, LICENCES)
        )
    };
    known
        .or(is_address.then_some(given))
        .map(str::to_owned)
        .or_else(|| item.refuse(format!("unknown licence \"{given}\""), help()))
}

impl Dataset {
    /// A metadata file has the keys at its top, or under `[dataset]`.
    pub fn load(path: &Path) -> Result<Self, Problems> {
        let document = Document::load(path)?;
        let mut root = document.root();
        let dataset = if root.has("dataset") {
            Self::in_plan(&mut root)
        } else {
            Self::read(&mut root)
        };
        drop(root);
        document.finish(Some(dataset))
    }

    /// A plan's `[dataset]`, whose mistakes are reported with the plan's others.
    pub(crate) fn in_plan(root: &mut Table<'_>) -> Self {
        Self::of_item(root.get("dataset"))
    }

    /// The JSON Schema of that table.
    pub fn shape() -> Shape {
        keys::dataset::shape()
    }

    pub(crate) fn of_item(item: Option<Item<'_>>) -> Self {
        item.and_then(|item| item.table())
            .map(|mut table| Self::read(&mut table))
            .unwrap_or_default()
    }

    /// A stored plan's, with the plan's own description if it has none.
    pub fn of_plan(plan: &str) -> Option<Self> {
        let document = Document::parse(Path::new("plan"), plan.to_owned()).ok()?;
        let mut root = document.root();
        Some(Self::in_plan(&mut root).or(Self {
            description: root.get("description").and_then(text),
            ..Self::default()
        }))
    }

    fn read(table: &mut Table<'_>) -> Self {
        let [title, description, publisher, location] = [
            keys::dataset::TITLE,
            keys::dataset::DESCRIPTION,
            keys::dataset::PUBLISHER,
            keys::dataset::LOCATION,
        ]
        .map(|key| table.read(key).and_then(text));
        let mut each = |key| {
            table
                .read(key)
                .and_then(|item| {
                    if item.is_list() {
                        item.list()
                    } else {
                        Some(vec![item])
                    }
                })
                .unwrap_or_default()
        };
        let authors = each(keys::dataset::AUTHORS)
            .into_iter()
            .filter_map(Author::read)
            .collect();
        let keywords = each(keys::dataset::KEYWORDS)
            .into_iter()
            .filter_map(text)
            .collect();
        let [doi, article] =
            [keys::dataset::DOI, keys::dataset::ARTICLE].map(|key| table.read(key).and_then(doi));
        let licence = table
            .read(keys::dataset::LICENCE)
            .or(table.read(keys::dataset::LICENSE))
            .and_then(licence);
        let year = table
            .read(keys::dataset::YEAR)
            .and_then(|item| item.integer(1900..=9999));
        let version = table
            .read(keys::dataset::VERSION)
            .and_then(|item| item.spelling().or_else(|| text(item)));
        let date = table.read(keys::dataset::DATE).and_then(date);
        Self {
            title,
            description,
            authors,
            licence,
            keywords,
            publisher,
            year,
            date,
            version,
            doi,
            article,
            location,
        }
    }

    /// With the other's word wherever this one says nothing.
    pub fn or(self, other: Self) -> Self {
        Self {
            title: self.title.or(other.title),
            description: self.description.or(other.description),
            authors: if self.authors.is_empty() {
                other.authors
            } else {
                self.authors
            },
            licence: self.licence.or(other.licence),
            keywords: if self.keywords.is_empty() {
                other.keywords
            } else {
                self.keywords
            },
            publisher: self.publisher.or(other.publisher),
            year: self.year.or(other.year),
            date: self.date.or(other.date),
            version: self.version.or(other.version),
            doi: self.doi.or(other.doi),
            article: self.article.or(other.article),
            location: self.location.or(other.location),
        }
    }

    /// The licence's SPDX identifier if it has one, and the address of its terms.
    pub fn terms(&self) -> Option<(Option<&str>, String)> {
        let licence = self.licence.as_deref()?;
        Some(if LICENCES.contains(&licence) {
            (
                Some(licence),
                format!("https://spdx.org/licenses/{licence}.html"),
            )
        } else {
            (None, licence.to_owned())
        })
    }
}
