//! Every key of a plan. docs/plans.md explains them.

use labfile::keys;
use labfile::keys::{
    choice, either, flag, integer, list, named, names, one_key, quantity, setting, text, variants,
};

use crate::schedule::{AFTER_DOUBT, AFTER_FAILURE, ORDERS};
use crate::steps::PRECISION_OF;
use crate::sweep::SPACINGS;
use crate::{Dataset, Kind, Overdue, leak_methods};

keys! {
    plan, "A sweep makes points, and the steps run once for each";
    NAME = optional("name"), text("The campaign's name");
    DESCRIPTION = optional("description"), text("What it is for");
    RIG = optional("rig"), text("The rig file, from this file's folder");
    SWEEP = optional("sweep"), named("Values that steps use as \"$name\"", either(list("These values", setting("A value")), range::shape()));
    POINT = optional("point"), list("Chosen combinations, each with the same names", named("One combination", setting("A value")));
    POINTS = optional("points"), either(text("A .csv, .xlsx or .xls file with a row for each point"), sheet::shape());
    SEARCH = optional("search"), named("One name whose value is chosen from the results so far", search::shape());
    SCHEDULE = optional("schedule"), schedule::shape();
    SETUP = optional("setup"), list("Steps before the first run", one_key(step::shape(), step::WHEN));
    STEP = required("step"), list("The steps of each run", one_key(step::shape(), step::WHEN));
    TEARDOWN = optional("teardown"), list("Steps after the last run", one_key(step::shape(), step::WHEN));
    ANALYSIS = optional("analysis"), list("What is worked out as each run completes", analysis::shape());
    TABLE = optional("table"), table::shape();
    FIGURE = optional("figure"), list("The figures that lead the report", figure::shape());
    DATASET = optional("dataset"), Dataset::shape();
}

keys! {
    range, "A range with both ends";
    FROM = required("from"), setting("The first value");
    TO = required("to"), setting("The last value");
    STEP = optional("step"), setting("The distance between values");
    COUNT = optional("count"), integer("How many values");
    SPACING = optional("spacing"), choice("With \"log\", each value is the same factor above the last", names(&SPACINGS));
}

keys! {
    sheet, "Points from a workbook";
    FILE = required("file"), text("The file, from this file's folder");
    SHEET = optional("sheet"), text("The sheet, if there are several");
}

keys! {
    search, "Finds the value at which a result begins to show";
    FROM = required("from"), setting("The lowest value to try");
    TO = required("to"), setting("The highest value to try");
    SMALLEST = optional("smallest"), text("A result that shows above some value, such as \"leak.detected\"");
    LARGEST = optional("largest"), text("A result that shows below some value");
    RUNS = required("runs"), integer("How many runs each search takes");
    SPACING = optional("spacing"), choice("With \"log\", the values to try are a factor apart", names(&SPACINGS));
}

keys! {
    schedule, "The order of the runs, and what a failure does";
    REPEATS = optional("repeats"), integer("Every point runs once before any runs again");
    ORDER = optional("order"), choice("The order within each round", names(&ORDERS));
    SEED = optional("seed"), integer("The same seed gives the same order");
    RETRIES = optional("retries"), integer("How often a failed point is tried again");
    ON_FAILURE = optional("on_failure"), choice("What follows a point that has failed", names(&AFTER_FAILURE));
    ON_DOUBT = optional("on_doubt"), choice("What follows a run whose readings are in doubt", names(&AFTER_DOUBT));
    UNATTENDED_RESTART = optional("unattended_restart"), flag("Whether the daemon may go on by itself after a crash");
}

keys! {
    step, "One action";
    SET = optional("set"), named("Sets setpoints, and waits until they are read back", setting("The setpoint's value"));
    RAMP = optional("ramp"), named("Moves setpoints in a straight line, with over = \"30 s\"", setting("The setpoint's value"));
    PULSE = optional("pulse"), named("Sets outputs and puts them back, with for = \"50 ms\"", setting("The output's value"));
    TOGETHER = optional("together"), named("Sets outputs at one moment, with within = \"20 ms\"", setting("The output's value"));
    REPEAT = optional("repeat"), repeat::shape();
    WHEN = optional("when"), setting("The step runs only if this condition is true");
    WAIT = optional("wait"), either(quantity("Waits", "10 s"), wait::shape());
    SETTLE = optional("settle"), settle::shape();
    RECORD = optional("record"), record::shape();
    TARE = optional("tare"), tare::shape();
    ASK = optional("ask"), ask::shape();
    PICTURE = optional("picture"), text("Takes a picture with this camera of the rig file, and keeps it with the run");
    PROMPT = optional("prompt"), either(text("Shows this, and waits for a person"), prompt::shape());
}

keys! {
    wait, "Waits for a condition";
    UNTIL = required("until"), setting("The condition, such as \"T > 33.2 degC\"");
    FOR = optional("for"), quantity("How long it must stay true", "30 s");
    TIMEOUT = required("timeout"), quantity("The longest wait", "1 h");
    ON_TIMEOUT = optional("on_timeout"), choice("What the timeout does; \"fail\" by default", variants::<Overdue>());
}

keys! {
    repeat, "Repeats a group of steps";
    STEPS = required("steps"), list("The steps", serde_json::json!({ "description": "A step", "type": "object" }));
    UNTIL = optional("until"), text("The condition that ends it, judged after each round");
    AT_MOST = optional("at_most"), setting("With until: the most rounds");
    ON_LIMIT = optional("on_limit"), choice("What follows if the last round does not meet it; \"fail\" by default", variants::<Overdue>());
    TIMES = optional("times"), setting("In place of until: how many rounds");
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
    FOR = optional("for"), quantity("How long; with slugs or precision, the least time", "60 s");
    SLUGS = optional("slugs"), setting("Go on until so many slugs have passed");
    PRECISION = optional("precision"), quantity("Go on until the 95 % interval is this close", "0.5 %");
    OF = optional("of"), choice("What the precision is of; the mean by default", names(&PRECISION_OF));
    CHANNEL = optional("channel"), text("The channel that is counted or averaged");
    TIMEOUT = optional("timeout"), quantity("The longest that it goes on", "20 min");
    ON_TIMEOUT = optional("on_timeout"), choice("What the timeout does; \"warn\" by default", variants::<Overdue>());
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
    KIND = required("kind"), either(choice("What is worked out", Kind::BUILT_IN.map(Kind::name)), text("The name of an analysis in the rig file"));
    CHANNEL = optional("channel"), either(text("The channel"), list("For pca and acoustic, the channels", text("A channel")));
    WINDOW = optional("window"), text("A recorded window, or seconds as \"0..120\"; the last window by default");
    FROM = optional("from"), quantity("Start so far into the run", "30 s");
    TO = optional("to"), quantity("End so far into the run", "90 s");
    BASELINE = optional("baseline"), text("For a spectrum or a leak: the window to compare with");
    REFERENCE = optional("reference"), either(setting("The run that has the baseline: its number, or \"first\""), named("The latest run with these values", setting("A value")));
    METHOD = optional("method"), choice("The leak method; all together by default", leak_methods());
    STABILITY = optional("stability"), quantity("The continuous Kalman filter's degree of stability", "0.1 Hz");
    MIN_HEIGHT = optional("min_height"), quantity("Count every rise and fall of this size as a slug", "2 kPa");
    SEGMENT = optional("segment"), integer("Samples in a spectrum's segment");
    SPECTROGRAM = optional("spectrogram"), flag("Whether a spectrum has its levels against time");
    MODES = optional("modes"), flag("Whether a spectrum has its empirical modes");
    PAIRED_WITH = optional("paired_with"), text("For statistics: the other channel of a paired t-test");
    THESIS = optional("thesis"), flag("For a campaign: whether the tables and fits of Noguera Polania's thesis are shown");
}

keys! {
    table, "The table that leads the report, with a row for each condition";
    COLUMNS = optional("columns"), list("The results", text("A name such as \"P1.mean\", or with a unit, \"P1.mean [psi]\""));
    LABELS = optional("labels"), named("Headings for columns and parameters", text("A heading"));
    WHERE = optional("where"), text("Only the runs that meet this condition");
    CAPTION = optional("caption"), text("Its caption");
}

keys! {
    figure, "A figure of the table's rows";
    NAME = required("name"), text("The name of its files");
    X = optional("x"), text("A parameter or a result");
    Y = optional("y"), either(text("A result"), list("Results of one kind", text("A result")));
    MAP = optional("map"), flag("In place of x and y: the flow-pattern map, with the observed patterns");
    CURVES = optional("curves"), list("Correlations to draw", text("A name such as \"colebrook\""));
    LOG_X = optional("log_x"), flag("Whether the x axis is logarithmic");
    LOG_Y = optional("log_y"), flag("Whether the y axis is logarithmic");
    X_LABEL = optional("x_label"), text("The x axis's label, without its unit");
    Y_LABEL = optional("y_label"), text("The y axis's label, without its unit");
    LABELS = optional("labels"), named("What the legend calls parameters and results", text("A name"));
    WIDTH = optional("width"), quantity("Its printed width", "90 mm");
    WHERE = optional("where"), text("Only the runs that meet this condition");
    CAPTION = optional("caption"), text("Its caption in the report");
}
