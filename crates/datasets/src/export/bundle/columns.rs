//! The columns of the bundle's small tables.

use crate::export::table::Kind::{Integer, Number, Text, Utc};
use crate::export::table::{Field, Kind};

/// A name, a unit, a kind and a meaning.
type Column = (&'static str, &'static str, Kind, &'static str);
const RUN: Column = (
    "run",
    "",
    Integer,
    "The run's number, as in the names of its files",
);
const CAMPAIGN: Column = (
    "campaign",
    "",
    Integer,
    "The campaign's number, as in setup/",
);
const CHANNEL: Column = ("channel", "", Text, "The channel's name");
const WHEN: Column = (
    "time",
    "s",
    Number,
    "Seconds from the run's start, or with no run from the campaign's",
);
const UTC: Column = ("utc", "", Utc, "The same time in UTC");
const START: Column = ("start", "s", Number, "Seconds from the run's start");
const END: Column = ("end", "s", Number, "Seconds from the run's start");

pub(super) const RUNS: &[Column] = &[
    RUN,
    CAMPAIGN,
    (
        "plan",
        "",
        Text,
        "The plan's name, or the file that the run was imported from",
    ),
    ("point", "", Integer, "The planned pass, from 1"),
    (
        "repeat",
        "",
        Integer,
        "Which repeat of its parameters it is",
    ),
    (
        "status",
        "",
        Text,
        "completed, failed, aborted, interrupted or running",
    ),
    ("reason", "", Text, "Why it did not complete"),
    ("started_utc", "", Utc, "When it began"),
    ("duration", "s", Number, "How long it lasted"),
    (
        "parameters",
        "",
        Text,
        "Its parameters as the plan wrote them",
    ),
    ("warnings", "", Text, "What to know before using it"),
];
pub(super) const RESULTS: &[Column] = &[
    RUN,
    (
        "analysis",
        "",
        Integer,
        "The analysis's place in the plan, from 1",
    ),
    ("kind", "", Text, "slugs, stats, spectrum, leak or search"),
    (
        "key",
        "",
        Text,
        "The path to the value in the result; a list's members count from 1",
    ),
    (
        "value",
        "",
        Number,
        "The value if it is a number: SI, unless the key names a unit",
    ),
    (
        "text",
        "",
        Text,
        "The value if it is not a number. Both are empty for what could not be determined",
    ),
];
pub(super) const CHANNELS: &[Column] = &[
    RUN,
    CHANNEL,
    ("description", "", Text, "What it measures, and where"),
    ("unit", "", Text, "The unit of its values"),
    (
        "rate",
        "Hz",
        Number,
        "Its nominal sample rate; 0 for a value that was typed in",
    ),
    ("position", "m", Number, "Its distance from the inlet"),
    (
        "certificate",
        "",
        Text,
        "The serial number on its calibration certificate",
    ),
    (
        "tare",
        "",
        Number,
        "What was being taken off each value when the run began",
    ),
];
pub(super) const SENSORS: &[Column] = &[
    RUN,
    CHANNEL,
    (
        "model",
        "",
        Text,
        "The sensor's maker and model; empty if it is not stated",
    ),
    (
        "instrument",
        "",
        Text,
        "The instrument that read it; empty if no instrument did, or if that is not known",
    ),
    (
        "unit",
        "",
        Text,
        "The unit of its range and its uncertainty",
    ),
    (
        "range_low",
        "",
        Number,
        "The low end of its range; empty if it is not stated",
    ),
    (
        "range_high",
        "",
        Number,
        "The high end of its range; empty if it is not stated",
    ),
    (
        "uncertainty",
        "",
        Number,
        "Its expanded uncertainty (k = 2) as a size; empty if it is not stated",
    ),
    (
        "uncertainty_share",
        "",
        Number,
        "The same as a share of the reading; the two are added in quadrature",
    ),
];
pub(super) const WINDOWS: &[Column] = &[
    RUN,
    ("window", "", Text, "The name of the plan's record step"),
    START,
    END,
];
pub(super) const GAPS: &[Column] = &[
    RUN,
    CHANNEL,
    START,
    END,
    ("cause", "", Text, "Why samples are missing"),
];
pub(super) const EVENTS: &[Column] = &[
    CAMPAIGN,
    RUN,
    WHEN,
    UTC,
    (
        "kind",
        "",
        Text,
        "Such as step, tare, note, warning, trip or fault",
    ),
    ("text", "", Text, "What happened"),
];
pub(super) const COMMANDS: &[Column] = &[
    CAMPAIGN,
    RUN,
    WHEN,
    UTC,
    ("output", "", Text, "The rig's output"),
    (
        "value",
        "",
        Number,
        "What was written to it and read back: SI, or a share from 0 to 1",
    ),
];
pub(super) const CONDITIONS: &[Column] = &[
    RUN,
    ("window", "", Text, "The name of the plan's record step"),
    (
        "liquid_mass_flow",
        "kg/s",
        Number,
        "The mean over the window",
    ),
    (
        "oil_mass_flow",
        "kg/s",
        Number,
        "Of the second liquid, if there is one",
    ),
    ("gas_mass_flow", "kg/s", Number, "The mean over the window"),
    (
        "liquid_velocity",
        "m/s",
        Number,
        "Superficial, in the main bore",
    ),
    (
        "oil_velocity",
        "m/s",
        Number,
        "Superficial, in the main bore",
    ),
    (
        "gas_velocity",
        "m/s",
        Number,
        "Superficial, at this pressure",
    ),
    ("inclination", "deg", Number, "Positive for upward flow"),
    (
        "pressure",
        "Pa",
        Number,
        "Absolute, at the outlet or last tap",
    ),
    ("temperature", "K", Number, "The liquid's"),
    ("leak_open", "", Kind::Flag, "Whether a leak valve was open"),
    ("reason", "", Text, "Why a value is empty"),
];
const AUTHOR: Column = ("author", "", Text, "Who did it, if that is known");
pub(super) const CORRECTIONS: &[Column] = &[
    RUN,
    ("utc", "", Utc, "When the run was corrected"),
    AUTHOR,
    ("why", "", Text, "What was wrong"),
    ("changes", "", Text, "What it changed"),
    ("setup", "", Text, "The folder of the corrected rig"),
    ("undone_utc", "", Utc, "When it was undone, if it was"),
];
pub(super) const NOTEBOOK: &[Column] = &[
    RUN,
    ("utc", "", Utc, "When it was added"),
    AUTHOR,
    ("kind", "", Text, "note, tag or file"),
    ("text", "", Text, "The note, the tag, or the file's name"),
    ("file", "", Text, "Where the file is in the bundle"),
];
pub(super) const DICTIONARY: &[Column] = &[
    ("file", "", Text, "The table; * stands for any run"),
    ("column", "", Text, "The column's heading"),
    (
        "type",
        "",
        Text,
        "number, integer, string, datetime or boolean",
    ),
    ("unit", "", Text, "Its unit, where it has one"),
    ("description", "", Text, "What it holds"),
];

pub(super) fn fields(columns: &[Column]) -> Vec<Field> {
    columns
        .iter()
        .map(|(name, unit, kind, meaning)| Field::new(name, unit, *kind, meaning))
        .collect()
}
