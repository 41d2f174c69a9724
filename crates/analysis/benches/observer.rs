//! The observer on the scenarios of Hodne 2008, chapter 4, as a Markdown table with the time that each took.
//!
//! `cargo bench -p flowloop-analysis --bench observer [-- WORD]` runs those whose name has the word.

#[path = "../tests/observer/plant.rs"]
mod plant;

use std::time::Instant;

use flowloop_analysis::Method;
use plant::{Flow, Inflow, OPENS, Scenario};
use serde_json::{Value, json};

/// A row of the table: its name, the thesis's t_c in minutes for each run, and the runs.
type Row = (String, &'static str, Vec<Scenario>);

fn rows() -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for (flow, gas, oil, thesis) in [
        (Flow::Stratified, 2.0, 7.0, "14.2, –, –, –"),
        (Flow::Stratified, 11.0, 33.0, "2.8, 6.1, 9, 10.6"),
        (Flow::Stratified, 25.0, 63.0, "2.3, 3.7, 4.7, 21.8"),
        (Flow::Stratified, 40.0, 85.0, "13.4, 19.8, 15.9, not run"),
        (Flow::Mixed, 4.2, 7.2, "21, 9.5, 8.3, 8.1"),
        (Flow::Mixed, 17.0, 27.0, "17.3, 6.4, 5.6, 4.9"),
        (Flow::Mixed, 29.0, 45.0, "11.8, 5.4, 4.9, 4.3"),
        (Flow::Mixed, 38.0, 55.0, "11.3, 4.9, 4.7, 4.2"),
    ] {
        let runs = [950.0, 1950.0, 2950.0, 3950.0]
            .map(|place| Scenario::leaking(flow, place, [gas / 100.0, oil / 100.0]));
        rows.push((
            format!("{flow:?}, {gas} % of the gas and {oil} % of the oil"),
            thesis,
            runs.into(),
        ));
    }
    for (flow, place, thesis) in [
        (
            Flow::Stratified,
            1650.0,
            [
                "–, –, –",
                "–, –, –",
                "2.8, 2.5, 2.5, –",
                "–, 2.6, 8.7, –",
                "–, –, –, –",
            ],
        ),
        (
            Flow::Mixed,
            2250.0,
            [
                "9.2, 6.7, –",
                "8.6, 19.9, –",
                "8.5, 5.9, 8.4, 6",
                "–, –, –, –",
                "–, –, –, –",
            ],
        ),
    ] {
        let usual = Scenario::leaking(flow, place, [0.2; 2]);
        let of_gas = |share: f64| {
            let [gas, oil] = flow.inflows();
            let volume = |fraction: f64| fraction / 52.0 + (1.0 - fraction) / 902.0;
            let mass = 0.2 * (gas + oil) * volume(gas / (gas + oil)) / volume(share);
            Scenario::leaking(
                flow,
                place,
                [share * mass / gas, (1.0 - share) * mass / oil],
            )
        };
        let swinging = |(amplitude, period)| Scenario {
            inflow: Inflow::Swinging(amplitude, period),
            ..usual.clone()
        };
        let corners = |bias: &dyn Fn(f64, f64) -> [f64; 4]| {
            let signs = [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)];
            signs
                .map(|(a, b)| Scenario {
                    bias: [bias(a, b); 2],
                    ..usual.clone()
                })
                .to_vec()
        };
        let groups = [
            (
                "gas fraction 0.02, 0.1, 0.5",
                [0.02, 0.1, 0.5].map(of_gas).to_vec(),
            ),
            (
                "swinging inflow",
                [(0.2, 1200.0), (0.2, 600.0), (0.3, 300.0)]
                    .map(swinging)
                    .to_vec(),
            ),
            (
                "flow meters ±1 %",
                corners(&|a, b| [0.01 * a, 0.01 * b, 0.0, 0.0]),
            ),
            (
                "flow meters ±5 %",
                corners(&|a, b| [0.05 * a, 0.05 * b, 0.0, 0.0]),
            ),
            (
                "void ±0.05, pressure ±0.2 bar",
                corners(&|a, b| [0.0, 0.0, 2e4 * b, 0.05 * a]),
            ),
        ];
        rows.extend(
            groups
                .into_iter()
                .zip(thesis)
                .map(|((name, runs), thesis)| (format!("{flow:?}, {name}"), thesis, runs)),
        );
        rows.extend(further_rows(flow, &usual));
    }
    rows
}

/// Meters that are wrong at one end, a shutdown, and lines with no leak.
fn further_rows(flow: Flow, usual: &Scenario) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    let apart = |sign: f64| Scenario {
        bias: [[0.0; 4], [0.05 * sign, -0.05 * sign, 5e3 * sign, 0.02]],
        ..usual.clone()
    };
    rows.push((
        format!("{flow:?}, outlet's meters alone ±5 %"),
        "not run",
        vec![apart(1.0), apart(-1.0)],
    ));
    let shutdown = Scenario {
        inflow: Inflow::Ramp(OPENS + 120.0, 90.0, 0.4),
        ..usual.clone()
    };
    rows.push((
        format!("{flow:?}, shutdown"),
        if flow == Flow::Mixed {
            "11.6"
        } else {
            "not run"
        },
        vec![shutdown],
    ));
    let inflows = [
        Inflow::Steady,
        Inflow::Ramp(OPENS, 90.0, 0.4),
        Inflow::Ramp(OPENS, 1.0, 1.2),
        Inflow::Swinging(0.2, 600.0),
    ];
    let sound = inflows.map(|inflow| Scenario {
        inflow,
        bias: [[0.02, -0.02, 0.0, 0.03]; 2],
        ..Scenario::sound(flow)
    });
    rows.push((format!("{flow:?}, no leak"), "not run", sound.into()));
    rows
}

/// t_c by (3.11) and (3.12), the error of position, and the error of size against what was lost while it was fitted.
fn measures(scenario: &Scenario, found: &Value, lost: &[[f64; 2]]) -> [String; 3] {
    let number = |value: &Value| value.as_f64().unwrap_or(f64::NAN);
    let (Some(leak), Some([ours])) = (
        scenario.leaks.first(),
        found["leaks"].as_array().map(Vec::as_slice),
    ) else {
        let count = found["leaks"]
            .as_array()
            .map_or("cannot tell".to_owned(), |leaks| {
                format!("{} found", leaks.len())
            });
        return [count, "–".into(), "–".into()];
    };
    let Some(error) = ours["position_m"]
        .as_f64()
        .map(|position| position - leak.position)
    else {
        return ["did not converge".into(), "–".into(), "–".into()];
    };
    let track = found["estimates"][0]["track"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    let near = track
        .iter()
        .rev()
        .take_while(|at| (number(&at["position_m"]) - leak.position).abs() < 300.0)
        .last();
    let time = near.map_or("–".to_owned(), |first| {
        format!("{:.1}", (number(&first["time_s"]) - OPENS) / 60.0)
    });
    let inside =
        (number(&ours["interval_m"][0])..=number(&ours["interval_m"][1])).contains(&leak.position);
    let then = lost[(number(&found["estimates"][0]["sized_s"]) as usize).min(lost.len() - 1)];
    let baseline_flow = (0..280)
        .flat_map(|t| scenario.inflows(f64::from(t)))
        .sum::<f64>()
        / 280.0;
    let size = (then[0] + then[1]) / baseline_flow;
    let sized = (number(&ours["flow_fraction_interval"][0])
        ..=number(&ours["flow_fraction_interval"][1]))
        .contains(&size);
    let mark = |inside: bool| if inside { "" } else { "†" };
    let size_error = 100.0 * (number(&ours["flow_fraction"]) / size - 1.0);
    [
        time,
        format!("{}{}", error.round() as i32, mark(inside)),
        format!("{}{}", size_error.round() as i32, mark(sized)),
    ]
}

fn main() {
    let word = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'))
        .unwrap_or_default();
    println!(
        "| Scenario | Thesis's t_c, min | Our t_c, min | Error of position, m | Error of size, % |\n|---|---|---|---|---|"
    );
    let mut times = Vec::new();
    for (row, (name, thesis, runs)) in (0..)
        .zip(rows())
        .filter(|(_, (name, ..))| name.contains(&word))
    {
        let measure = |(run, scenario): (u64, &Scenario)| {
            let (record, lost) = scenario.run(10 * row + run);
            let start = Instant::now();
            let found = json!(record.diagnose(Some(Method::Observer)));
            times.push(start.elapsed().as_secs_f64());
            measures(scenario, &found, &lost)
        };
        let results: Vec<[String; 3]> = (0..).zip(&runs).map(measure).collect();
        let column = |index: usize| {
            results
                .iter()
                .map(|result| result[index].as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        println!(
            "| {name} | {thesis} | {} | {} | {} |",
            column(0),
            column(1),
            column(2)
        );
    }
    times.sort_by(f64::total_cmp);
    if let (Some(median), Some(longest)) = (times.get(times.len() / 2), times.last()) {
        println!(
            "\nThirty minutes of data took {median:.2} s at the median, and {longest:.2} s at most."
        );
    }
}
