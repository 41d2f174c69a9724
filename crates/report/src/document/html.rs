//! The report's markup. Anything that a person wrote goes through [`text`].

use figures::escaped;

use crate::view::{Block, Text};

pub(super) const START: &str = "<!doctype html>\n<!-- A flowloop report -->\n";

const STYLE: &str = "
body { max-width: 62rem; margin: auto; padding: 1rem; color: #1c2530; font: 15px/1.4 system-ui, sans-serif }
h1, h2, h3, p, td, li { overflow-wrap: anywhere }
h1 { margin-bottom: 0.2rem } h2 { margin-top: 2.5rem; border-bottom: 1px solid #8793a0 } h1, h2, h3 { break-after: avoid }
.simulated { padding: 0.3rem 0.7rem; border: 2px solid #5b2a9d; color: #5b2a9d; font-weight: 700 }
.good, .bad { padding: 0.4rem 0.7rem; border-left: 6px solid #0b5a2e; background: #e8f6ee; font-weight: 600 }
.bad { border-color: #b3141c; background: #fcebec }
table { width: 100%; border-collapse: collapse } tr, figure { break-inside: avoid }
th, td { padding: 0.25rem 0.7rem 0.25rem 0; border-bottom: 1px solid #d5dbe1; text-align: left; vertical-align: top }
.runs td:first-child, .runs td:nth-child(3) { white-space: nowrap } td p { margin: 0 }
.numbers { margin: 0.6rem 0; font-size: 0.85em; font-variant-numeric: tabular-nums } .numbers table { width: auto }
.numbers td { overflow-wrap: normal } .numbers :is(th, td) { padding: 0.1rem 0.9rem 0.1rem 0 }
summary { padding: 0.3rem 0; border-bottom: 1px solid #d5dbe1; font-weight: 600; cursor: pointer; overflow-wrap: anywhere }
figure { margin: 1rem 0 } figure div, .numbers { overflow-x: auto } svg { width: 100%; height: auto } img { max-width: 100%; max-height: 32rem }
figure.paper svg { max-width: 34rem } .paper :is(th, td) { text-align: center } .paper td { white-space: nowrap } .paper th { overflow-wrap: normal }
figcaption, small { color: #566270; font-size: 0.85rem }
@media screen and (max-width: 640px) {
  .runs thead { display: none } .runs tr { display: flex; flex-wrap: wrap }
  .runs td:not(:last-child) { border: 0 } .runs td:last-child { width: 100% }
}
@page { margin: 15mm }
@media print {
  body { max-width: none; padding: 0; font-size: 10pt } details[open] { break-before: page } a { color: inherit; text-decoration: none }
  .numbers { overflow: visible; font-size: 8pt } details:not([open]), .on-screen { display: none }
}
";

/// Around markup.
pub(super) fn element(tag: &str, inner: &str) -> String {
    format!(
        "<{tag}>{inner}</{}>\n",
        tag.split(' ').next().unwrap_or(tag)
    )
}

/// Around words.
pub(super) fn text(tag: &str, words: &str) -> String {
    element(tag, &escaped(words))
}

pub(super) fn results(details: Text) -> String {
    let row = |cells: &Vec<String>, tag: &str| {
        element(
            "tr",
            &cells.iter().map(|cell| text(tag, cell)).collect::<String>(),
        )
    };
    let block = |block: Block| match block {
        Block::Title(title) => text("h3", &title),
        Block::Words(words) | Block::Drawing(words) => text("p", &words),
        Block::Table(rows) => {
            let body: String = rows[1..].iter().map(|cells| row(cells, "td")).collect();
            element(
                "div class=\"numbers\"",
                &element("table", &(element("thead", &row(&rows[0], "th")) + &body)),
            )
        }
    };
    details.blocks().into_iter().map(block).collect()
}

pub(super) fn document(title: &str, body: &str) -> String {
    let head = "<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<link rel=\"icon\" href=\"data:,\">\n";
    let foot = text(
        "small",
        &format!(
            "Written by flowloop {}. Times are UTC.",
            env!("CARGO_PKG_VERSION")
        ),
    );
    let body = if body.is_empty() {
        &text("h1", title)
    } else {
        body
    };
    let parts = element(
        "head",
        &format!("{head}{}{}", text("title", title), element("style", STYLE)),
    ) + &element("body", &(body.to_owned() + &foot));
    START.to_owned() + &element("html lang=\"en\"", &parts)
}
