//! A plan takes bounded memory and time, or is refused by a stated limit.

use crate::daemon::{start, until};
use crate::lab::{Lab, Printed, assert_near, list, number};

/// With 5 s of processor time and 200 MB.
fn check(lab: &Lab, plan: &str) -> Printed {
    lab.plan(plan);
    if cfg!(unix) {
        lab.shell("ulimit -t 5; ulimit -d 200000; exec $0 check plan.toml --json")
            .output()
            .unwrap()
            .into()
    } else {
        lab.run("check plan.toml --json")
    }
}

fn repeated(times: usize, step: &str) -> String {
    format!("{{ repeat = {{ times = {times}, steps = [{step}] }} }}")
}

const SWEEP: &str = "sweep = { x = { from = 1, to = 2, count = 5000 } }";

#[test]
fn what_is_repeated_takes_its_room_once() {
    let lab = Lab::new();
    let prompt = format!(
        "{{ prompt = {{ text = '{}', timeout = '1 s' }} }}",
        "Open it slowly. ".repeat(1000)
    );
    let waits = "{ wait = { until = 'mean(P1, 1 s) > 1 bar', timeout = '2 s' } }";
    let steps = [
        repeated(300, &prompt),
        repeated(90, waits),
        "{ wait = '$x * 1 s' }".to_owned(),
    ]
    .join(", ");
    let checked = check(&lab, &format!("{SWEEP}\nstep = [{steps}]"))
        .exits(0)
        .json();
    // At each point the prompts can take 300 s, the conditions 90 s more than their least, and no others differ.
    assert_near(
        number(&checked["longest_s"]) - number(&checked["shortest_s"]),
        5000.0 * 390.0,
        1.0,
    );

    let nested = repeated(
        1000,
        &repeated(1000, "{ record = { for = '1 s', as = 'again' } }"),
    );
    assert_near(
        number(&check(&lab, &format!("step = [{nested}]")).exits(0).json()["shortest_s"]),
        1e6,
        5.0,
    );
}

#[test]
fn a_plan_past_a_limit_is_refused_before_it_is_written_out() {
    let lab = Lab::new();
    let wait = "{ wait = '1 s' }";
    let nested = |depth: usize, step: &str| {
        (0..depth).fold(step.to_owned(), |inner, _| repeated(1000, &inner))
    };
    let names: String = (0..199).map(|number| format!("n{number} = 1\n")).collect();
    let ranges: String = (0..200)
        .map(|number| format!("n{number} = {{ from = 1, to = 2, count = 10000 }}\n"))
        .collect();
    let long = |count: usize| "word ".repeat(count / 5);
    let wide = format!("[sweep]\n{names}x = {{ from = 1, to = 2, count = 10000 }}");
    for (plan, limit) in [
        (
            format!("step = [{}]", nested(3, wait)),
            "more than 2000000 steps",
        ),
        (
            format!("step = [{}]", nested(12, wait)),
            "more than 2000000 steps",
        ),
        (
            format!("setup = [{}]\nstep = [{wait}]", nested(3, wait)),
            "more than 2000000 steps",
        ),
        (
            format!("step = [{}]", nested(2, "{ record = { for = '1 s' } }")),
            "more than 100 MB",
        ),
        (
            format!(
                "schedule = {{ repeats = 100000 }}\nstep = [{}]",
                nested(2, wait)
            ),
            "steps over all its runs",
        ),
        (
            format!("{SWEEP}\nstep = [{{ prompt = '$x {}' }}]", long(19_000)),
            "more than 100 MB",
        ),
        (
            format!("{SWEEP}\nstep = [{{ prompt = '$x {}' }}]", long(300_000)),
            "more than 20000 characters",
        ),
        (
            format!(
                "sweep = {{ a = '{}' }}\nstep = [{{ prompt = '{}' }}]",
                long(9000),
                "$a".repeat(99_000)
            ),
            "20000 characters",
        ),
        (
            format!("sweep = {{ a = '{}' }}\nstep = [{wait}]", long(30_000)),
            "more than 20000 characters",
        ),
        (
            format!(
                "sweep = {{ a = '{}' }}\nschedule = {{ repeats = 100000 }}\nstep = [{wait}]",
                long(9000)
            ),
            "100 MB",
        ),
        (format!("step = [{wait}]\n{wide}"), "more than 100 MB"),
        (
            format!("step = [{wait}]\n[sweep]\n{ranges}"),
            "more than 10000 points",
        ),
        (
            format!(
                "step = [{wait}]\n{}",
                "[[analysis]]\nkind = 'stats'\n".repeat(201)
            ),
            "more than 200 analyses",
        ),
        (
            "step = [{ tare = { channels = ['P1'], for = '700 h' } }]".to_owned(),
            "2000000 samples at most",
        ),
        (
            "step = [{ record = { slugs = 9, for = '700 h', timeout = '700 h' } }]".to_owned(),
            "2000000 samples",
        ),
    ] {
        check(&lab, &plan).exits(2).says(limit);
    }
}

#[test]
fn a_step_that_keeps_its_samples_times_out_before_they_are_too_many() {
    let lab = Lab::new();
    for step in [
        "record = { slugs = 9, timeout = '700 h' }",
        "settle = { channel = 'P1', within = '1 %', for = '9 s', timeout = '700 h' }",
    ] {
        let checked = check(&lab, &format!("step = [{{ {step} }}]"))
            .exits(0)
            .says("can judge 2000000 samples")
            .json();
        // The example's taps are read 25 times a second.
        assert_near(number(&checked["longest_s"]), 2e6 / 25.0, 5.0);
    }
}

#[test]
fn a_value_that_holds_a_name_is_not_filled_in_again() {
    let lab = Lab::new();
    let _daemon = start(&lab, "");
    lab.plan("sweep = { cost = '5 $a', a = 'dollars' }\nstep = [{ prompt = 'It is $cost in $a, $ each.' }]");
    lab.run("submit plan.toml").exits(0);
    let status = until(&lab, |status| status["prompt"].is_object());
    assert_eq!(status["prompt"]["text"], "It is 5 $a in dollars, $ each.");
    assert!(list(&status["queue"]).is_empty());
}
