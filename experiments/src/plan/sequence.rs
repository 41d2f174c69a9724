//! Mistakes that show only when the steps are followed in order.

use labfile::Problems;

use super::{Action, Plan};

/// Gives the mistakes and the warnings.
pub(super) fn check(plan: &Plan) -> (Problems, Problems) {
    let (mut mistakes, mut warnings) = (Problems::default(), Problems::default());
    let setpoints = &plan.rig.setpoints;
    let mut values: Vec<f64> = setpoints.iter().map(|setpoint| setpoint.at_rest(&plan.rig)).collect();
    for step in plan.all_steps() {
        match &step.action {
            Action::Set(targets) | Action::Ramp(targets, _) => {
                targets.iter().for_each(|(setpoint, value)| values[*setpoint] = *value);
                for (setpoint, _) in targets.iter().filter(|(_, value)| *value != 0.0) {
                    if let Some(needed) = setpoints[*setpoint].needs.filter(|needed| values[*needed] == 0.0) {
                        let (name, needed) = (&setpoints[*setpoint].name, &setpoints[needed].name);
                        warnings.push(
                            step.place
                                .problem(format!("{name} is set while {needed} is off"))
                                .help(format!("set {needed} first")),
                        );
                    }
                }
            }
            Action::Tare(..) => {
                let flowing = setpoints
                    .iter()
                    .zip(&values)
                    .find(|(setpoint, value)| setpoint.channel().is_some() && **value != 0.0);
                if let Some((setpoint, _)) = flowing {
                    let problem = step
                        .place
                        .problem(format!("a tare while {} is on would take a real reading for zero", setpoint.name));
                    mistakes.push(problem.help("tare in a [[setup]] step, or set the flows to zero and wait first"));
                }
            }
            _ => {}
        }
    }
    (mistakes, warnings)
}
