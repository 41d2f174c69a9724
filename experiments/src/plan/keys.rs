//! Every key of a plan. docs/plans.md explains them.

use labfile::keys;
use labfile::keys::{choice, either, flag, integer, list, named, names, one_key, quantity, setting, text};
use store::Dataset;

use super::schedule::{AFTER_FAILURE, ORDERS};
use crate::{Kind, leak_methods};

keys! {
    plan, "A sweep makes points, and the steps run once for each";
    NAME = optional("name"), text("The campaign's name");
    DESCRIPTION = optional("description"), text("What it is for");
    RIG = optional("rig"), text("The rig file, from this file's folder");
    SWEEP = optional("sweep"), named("Values that steps use as \"$name\"", either(list("These values", setting("A value")), range::shape()));
    POINT = optional("point"), list("Chosen combinations, each with the same names", named("One combination", setting("A value")));
    SCHEDULE = optional("schedule"), schedule::shape();
    SETUP = optional("setup"), list("Steps before the first run", one_key(step::shape()));
    STEP = required("step"), list("The steps of each run", one_key(step::shape()));
    TEARDOWN = optional("teardown"), list("Steps after the last run", one_key(step::shape()));
    ANALYSIS = optional("analysis"), list("What is worked out as each run completes", analysis::shape());
    DATASET = optional("dataset"), Dataset::shape();
}

keys! {
    range, "A range with both ends";
    FROM = required("from"), setting("The first value");
    TO = required("to"), setting("The last value");
    STEP = optional("step"), setting("The distance between values");
    COUNT = optional("count"), integer("How many values");
}

keys! {
    schedule, "The order of the runs, and what a failure does";
    REPEATS = optional("repeats"), integer("Every point runs once before any runs again");
    ORDER = optional("order"), choice("The order within each round", names(&ORDERS));
    SEED = optional("seed"), integer("The same seed gives the same order");
    RETRIES = optional("retries"), integer("How often a failed point is tried again");
    ON_FAILURE = optional("on_failure"), choice("What follows a point that has failed", names(&AFTER_FAILURE));
    UNATTENDED_RESTART = optional("unattended_restart"), flag("Whether the daemon may go on by itself after a crash");
}

keys! {
    step, "One action";
    SET = optional("set"), named("Sets setpoints, and waits until they are read back", setting("The setpoint's value"));
    RAMP = optional("ramp"), named("Moves setpoints in a straight line, with over = \"30 s\"", setting("The setpoint's value"));
    WAIT = optional("wait"), quantity("Waits", "10 s");
    SETTLE = optional("settle"), settle::shape();
    RECORD = optional("record"), record::shape();
    TARE = optional("tare"), tare::shape();
    ASK = optional("ask"), ask::shape();
    PROMPT = optional("prompt"), either(text("Shows this, and waits for a person"), prompt::shape());
}

keys! {
    settle, "Waits for a stationary mean";
    CHANNEL = required("channel"), text("The channel to watch");
    WITHIN = required("within"), quantity("The drift allowed, as a share or a size", "1 %");
    FOR = required("for"), quantity("Over how long", "20 s");
    TIMEOUT = required("timeout"), quantity("When the run fails", "5 min");
}

keys! {
    record, "Marks a window for analysis, and stores fast channels";
    FOR = required("for"), quantity("How long", "60 s");
    AS = optional("as"), text("The window's name");
}

keys! {
    tare, "Takes each channel's mean as its zero";
    CHANNELS = required("channels"), list("The channels", text("A channel"));
    FOR = optional("for"), quantity("How long to average", "5 s");
}

keys! {
    ask, "Waits for a typed channel's value";
    CHANNEL = required("channel"), text("The typed channel");
    TEXT = optional("text"), text("What to show");
    TIMEOUT = optional("timeout"), quantity("How long to wait", "30 min");
}

keys! {
    prompt, "A prompt";
    TEXT = required("text"), text("What to show");
    TIMEOUT = optional("timeout"), quantity("How long to wait", "30 min");
}

keys! {
    analysis, "One analysis";
    KIND = required("kind"), choice("What is worked out", names(&Kind::NAMES));
    CHANNEL = optional("channel"), either(text("The channel"), list("For pca and acoustic, the channels", text("A channel")));
    WINDOW = optional("window"), text("A recorded window, or seconds as \"0..120\"; the last window by default");
    FROM = optional("from"), quantity("Start so far into the run", "30 s");
    TO = optional("to"), quantity("End so far into the run", "90 s");
    BASELINE = optional("baseline"), text("For a spectrum or a leak: the window to compare with");
    METHOD = optional("method"), choice("The leak method; all together by default", leak_methods());
    STABILITY = optional("stability"), quantity("The continuous Kalman filter's degree of stability", "0.1 Hz");
    MIN_HEIGHT = optional("min_height"), quantity("Count every rise and fall of this size as a slug", "2 kPa");
    SEGMENT = optional("segment"), integer("Samples in a spectrum's segment");
    SPECTROGRAM = optional("spectrogram"), flag("Whether a spectrum has its levels against time");
    MODES = optional("modes"), flag("Whether a spectrum has its empirical modes");
    PAIRED_WITH = optional("paired_with"), text("For statistics: the other channel of a paired t-test");
}
