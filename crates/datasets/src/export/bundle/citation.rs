//! How to cite the bundle: Citation File Format 1.2.0, and the DataCite Metadata Schema 4 as JSON.

use plan::Author;
use serde_json::{Value, json};

use super::Summary;
use super::package::pruned;

/// DataCite's own word for a value that is not available.
const UNAVAILABLE: &str = "(:unav)";

/// A JSON string is a YAML string too, once the characters that YAML alone forbids are escaped.
fn quoted(text: &str) -> String {
    let escape = |c: char| {
        if c.is_control() || "\u{2028}\u{2029}\u{fffe}\u{ffff}".contains(c) {
            format!("\\u{:04x}", u32::from(c))
        } else {
            c.into()
        }
    };
    json!(text).to_string().chars().map(escape).collect()
}

pub(super) fn cff(summary: &Summary) -> String {
    let dataset = &summary.dataset;
    let lines = |pairs: &[(&str, Option<&str>)]| -> Vec<String> {
        pairs
            .iter()
            .filter_map(|(key, value)| Some(format!("{key}: {}", quoted((*value)?))))
            .collect()
    };
    let (id, address) = dataset.terms().unzip();
    // The last run's day comes before the export's, so that the same runs give the same bytes.
    let last_run = summary.days().map(|[_, last]| last.to_owned());
    let date = dataset
        .date
        .clone()
        .or(last_run)
        .unwrap_or_else(|| chrono::Utc::now().date_naive().to_string());
    let mut all = lines(&[
        ("cff-version", Some("1.2.0")),
        (
            "message",
            Some("If you use this data set, please cite it as below."),
        ),
        ("type", Some("dataset")),
        ("title", Some(&summary.title)),
        ("abstract", Some(&summary.description())),
        ("version", dataset.version.as_deref()),
        ("date-released", Some(&date)),
        ("doi", dataset.doi.as_deref()),
        ("license", id.flatten()),
        (
            "license-url",
            address.as_deref().filter(|_| id.flatten().is_none()),
        ),
    ]);
    all.push("authors:".to_owned());
    for author in &dataset.authors {
        let (family, given) = author.parts().unzip();
        let is_person = !author.is_group();
        let own = lines(&[
            (
                if is_person { "family-names" } else { "name" },
                family.or(Some(&author.name)),
            ),
            ("given-names", given),
            // The format gives a group no affiliation.
            (
                if is_person { "affiliation" } else { "address" },
                author.affiliation.as_deref(),
            ),
            ("orcid", author.orcid.as_deref()),
        ]);
        all.push(format!("  - {}", own.join("\n    ")));
    }
    // The format's own way to say that the authors are not known.
    all.extend(
        dataset
            .authors
            .is_empty()
            .then(|| "  - name: anonymous".to_owned()),
    );
    let keywords: Vec<String> = summary.keywords().into_iter().map(quoted).collect();
    all.extend((!keywords.is_empty()).then(|| format!("keywords: [{}]", keywords.join(", "))));
    all.join("\n") + "\n"
}

fn creator(author: &Author) -> Value {
    let (family, given) = author.parts().unzip();
    let identifier = |orcid: &String| json!({ "nameIdentifier": orcid, "nameIdentifierScheme": "ORCID", "schemeUri": "https://orcid.org" });
    json!({
        "name": author.name,
        "nameType": if author.is_group() { "Organizational" } else { "Personal" },
        "familyName": family,
        "givenName": given,
        "affiliation": [author.affiliation.as_ref().map(|name| json!({ "name": name }))],
        "nameIdentifiers": [author.orcid.as_ref().map(identifier)],
    })
}

pub(super) fn datacite(summary: &Summary) -> Value {
    let dataset = &summary.dataset;
    let simulated = summary.caution().is_some();
    let nobody = dataset
        .authors
        .is_empty()
        .then(|| json!({ "name": UNAVAILABLE }));
    // Not the day of the export, so that the same runs always give the same bytes.
    let year = dataset
        .year
        .map(|year| year.to_string())
        .or(dataset
            .date
            .as_ref()
            .and_then(|date| Some(date.get(..4)?.to_owned())))
        .or(summary
            .days()
            .and_then(|[_, last]| Some(last.get(..4)?.to_owned())));
    let rights = |(id, address): (Option<&str>, String)| json!({ "rights": id, "rightsUri": address, "rightsIdentifier": id, "rightsIdentifierScheme": id.map(|_| "SPDX") });
    let article = |doi: &String| json!({ "relatedIdentifier": doi, "relatedIdentifierType": "DOI", "relationType": "IsSupplementTo" });
    let dates = |[first, last]: [&str; 2]| json!({ "date": if first == last { first.to_owned() } else { format!("{first}/{last}") }, "dateType": if simulated { "Created" } else { "Collected" } });
    pruned(json!({
        "doi": dataset.doi,
        "types": { "resourceTypeGeneral": "Dataset", "resourceType": if simulated { "Simulated time series" } else { "Time series" } },
        "creators": dataset.authors.iter().map(creator).chain(nobody).collect::<Vec<_>>(),
        "titles": [{ "title": summary.title }],
        "publisher": { "name": dataset.publisher.as_deref().unwrap_or(UNAVAILABLE) },
        "publicationYear": year.as_deref().unwrap_or(UNAVAILABLE),
        "subjects": summary.keywords().into_iter().map(|word| json!({ "subject": word })).collect::<Vec<_>>(),
        "dates": [summary.days().map(dates)],
        "version": dataset.version,
        "rightsList": [dataset.terms().map(rights)],
        "descriptions": [{ "description": summary.description(), "descriptionType": "Abstract" }],
        "geoLocations": [dataset.location.as_ref().map(|place| json!({ "geoLocationPlace": place }))],
        "relatedIdentifiers": [dataset.article.as_ref().map(article)],
        "schemaVersion": "http://datacite.org/schema/kernel-4",
    }))
}
