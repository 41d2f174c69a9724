//! The plan file's keys, as docs/plans.md has them.

use serde_json::Value;

use super::{choice, either, file, flag, integer, list, named, quantity, setting, table, text};

pub(crate) fn plan() -> Value {
    let range = table(
        "A range with both ends",
        [
            ("from!", setting("The first value")),
            ("to!", setting("The last value")),
            ("step", setting("The distance between values")),
            ("count", integer("How many values")),
        ],
    );
    let schedule = table(
        "The order of the runs, and what a failure does",
        [
            ("repeats", integer("Every point runs once before any runs again")),
            ("order", choice("The order within each round", "listed shuffled")),
            ("seed", integer("The same seed gives the same order")),
            ("retries", integer("How often a failed point is tried again")),
            ("on_failure", choice("What follows a point that has failed", "end skip")),
            ("unattended_restart", flag("Whether the daemon may go on by itself after a crash")),
        ],
    );
    file(
        "flowloop plan",
        table(
            "A sweep makes points, and the steps run once for each",
            [
                ("name", text("The campaign's name")),
                ("description", text("What it is for")),
                ("rig", text("The rig file, from this file's folder")),
                (
                    "sweep",
                    named(
                        "Values that steps use as \"$name\"",
                        either(list("These values", setting("A value")), range),
                    ),
                ),
                (
                    "point",
                    list("Chosen combinations, each with the same names", named("One combination", setting("A value"))),
                ),
                ("schedule", schedule),
                ("setup", list("Steps before the first run", step())),
                ("step!", list("The steps of each run", step())),
                ("teardown", list("Steps after the last run", step())),
                ("analysis", list("What is worked out as each run completes", analysis())),
                ("dataset", dataset()),
            ],
        ),
    )
}

fn step() -> Value {
    let timeout = || ("timeout", quantity("How long to wait", "30 min"));
    let mut step = table(
        "One action",
        [
            ("set", named("Sets setpoints, and waits until they are read back", setting("The setpoint's value"))),
            (
                "ramp",
                named("Moves setpoints in a straight line, with over = \"30 s\"", setting("The setpoint's value")),
            ),
            ("wait", quantity("Waits", "10 s")),
            (
                "settle",
                table(
                    "Waits for a stationary mean",
                    [
                        ("channel!", text("The channel to watch")),
                        ("within!", quantity("The drift allowed, as a share or a size", "1 %")),
                        ("for!", quantity("Over how long", "20 s")),
                        ("timeout!", quantity("When the run fails", "5 min")),
                    ],
                ),
            ),
            (
                "record",
                table(
                    "Marks a window for analysis, and stores fast channels",
                    [("for!", quantity("How long", "60 s")), ("as", text("The window's name"))],
                ),
            ),
            (
                "tare",
                table(
                    "Takes each channel's mean as its zero",
                    [
                        ("channels!", list("The channels", text("A channel"))),
                        ("for", quantity("How long to average", "5 s")),
                    ],
                ),
            ),
            (
                "ask",
                table(
                    "Waits for a typed channel's value",
                    [("channel!", text("The typed channel")), ("text", text("What to show")), timeout()],
                ),
            ),
            (
                "prompt",
                either(
                    text("Shows this, and waits for a person"),
                    table("A prompt", [("text!", text("What to show")), timeout()]),
                ),
            ),
        ],
    );
    (step["minProperties"], step["maxProperties"]) = (1.into(), 1.into());
    step
}

fn analysis() -> Value {
    table(
        "One analysis",
        [
            ("kind!", choice("What is worked out", "slugs stats spectrum leak campaign")),
            ("channel", either(text("The channel"), list("For pca and acoustic, the channels", text("A channel")))),
            ("window", text("A recorded window, or seconds as \"0..120\"; the last window by default")),
            ("from", quantity("Start so far into the run", "30 s")),
            ("to", quantity("End so far into the run", "90 s")),
            ("baseline", text("For a spectrum or a leak: the window to compare with")),
            ("method", choice("The leak method; all together by default", &experiments::leak_methods().join(" "))),
            ("stability", quantity("The continuous Kalman filter's degree of stability", "0.1 Hz")),
            ("min_height", quantity("Count every rise and fall of this size as a slug", "2 kPa")),
            ("segment", integer("Samples in a spectrum's segment")),
            ("spectrogram", flag("Whether a spectrum has its levels against time")),
            ("modes", flag("Whether a spectrum has its empirical modes")),
            ("paired_with", text("For statistics: the other channel of a paired t-test")),
        ],
    )
}

fn dataset() -> Value {
    let author = either(
        text("A name, as \"Family, Given\""),
        table(
            "An author",
            [
                ("name!", text("As \"Family, Given\"")),
                ("affiliation", text("The institution")),
                ("orcid", text("The ORCID iD")),
            ],
        ),
    );
    table(
        "What an exported bundle says of itself",
        [
            ("title", text("The data set's title")),
            ("description", text("Its abstract")),
            ("authors", either(list("Its authors", author.clone()), author)),
            ("licence", text("An SPDX identifier, such as \"CC-BY-4.0\"")),
            ("license", text("The same as licence")),
            ("keywords", either(list("Its keywords", text("A keyword")), text("A keyword"))),
            ("publisher", text("Who publishes it")),
            ("location", text("Where it was measured")),
            ("year", integer("The year of publication")),
            ("version", quantity("Its version", "1.0")),
            ("doi", text("Its own DOI")),
            ("article", text("The DOI of the article that it belongs to")),
        ],
    )
}
