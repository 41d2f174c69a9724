//! Every key of a plan's `[dataset]`, and of a metadata file.

use labfile::keys;
use labfile::keys::{Shape, either, flag, integer, list, quantity, text};

fn any_author() -> Shape {
    either(text("A name, as \"Family, Given\""), author::shape())
}

keys! {
    dataset, "What an exported bundle says of itself";
    TITLE = optional("title"), text("The data set's title");
    DESCRIPTION = optional("description"), text("Its abstract");
    AUTHORS = optional("authors"), either(list("Its authors", any_author()), any_author());
    LICENCE = optional("licence"), text("An SPDX identifier, such as \"CC-BY-4.0\"");
    LICENSE = optional("license"), text("The same as licence");
    KEYWORDS = optional("keywords"), either(list("Its keywords", text("A keyword")), text("A keyword"));
    PUBLISHER = optional("publisher"), text("Who publishes it");
    LOCATION = optional("location"), text("Where it was measured");
    YEAR = optional("year"), integer("The year of publication");
    DATE = optional("date"), text("The day of publication, as in \"2026-03-20\"");
    VERSION = optional("version"), quantity("Its version", "1.0");
    DOI = optional("doi"), text("Its own DOI");
    ARTICLE = optional("article"), text("The DOI of the article that it belongs to");
}

keys! {
    author, "An author";
    NAME = required("name"), text("As \"Family, Given\"");
    AFFILIATION = optional("affiliation"), text("The institution");
    ORCID = optional("orcid"), text("The ORCID iD");
    GROUP = optional("group"), flag("Whether it is a group and not a person");
}
