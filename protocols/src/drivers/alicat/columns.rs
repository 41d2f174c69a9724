//! What an Alicat says about the columns of its frame, in its reply to `??D*`.

use physics::{Dimension, Unit};

/// About how many bytes the whole reply has.
pub(super) const LENGTH: usize = 1300;

/// The rows that describe a number, in the frame's order.
pub(super) struct Columns(Vec<String>);

impl Columns {
    /// Firmware before version 8 writes `signed`, and later firmware `s decimal`. The gas comes after the numbers.
    pub(super) fn find(reply: &str) -> Option<Self> {
        let rows: Vec<&str> = reply
            .split_inclusive('\r')
            .filter_map(|row| row.strip_suffix('\r'))
            .collect();
        let numbered = |number: usize| {
            let tag = format!("D{number:02}");
            rows.iter()
                .find(|row| row.split_whitespace().nth(1) == Some(&tag))
                .copied()
        };
        let mut numbers = Vec::new();
        for number in 2.. {
            match numbered(number)? {
                row if row.contains(" decimal ") || row.contains(" signed ") => {
                    numbers.push(row.to_owned())
                }
                _ => break,
            }
        }
        Some(Self(numbers))
    }

    fn label(&self, field: u16) -> Option<&str> {
        self.0.get(usize::from(field))?.split_whitespace().last()
    }

    pub(super) fn unit(&self, field: u16) -> Option<Unit> {
        let symbol = match self.label(field)? {
            "PSIA" | "PSIG" | "PSID" => "psi",
            "`C" | "C" => "degC",
            "`F" | "F" => "degF",
            "`K" => "K",
            "CCM" | "NCCM" => "mL/min",
            "NLPM" => "L/min",
            "LPS" | "SLPS" | "NLPS" => "L/s",
            "LPH" | "SLPH" | "NLPH" => "L/h",
            "CFM" | "SCFM" => "ft3/min",
            "CFH" | "SCFH" => "ft3/h",
            "Sm3/h" | "Nm3/h" => "m3/h",
            label => label,
        };
        symbol.parse().ok()
    }
}

/// Why a setpoint cannot be given in a unit. `controlled` is register 122.
pub(super) fn setpoint_mismatch(
    columns: Option<&Columns>,
    controlled: Option<u16>,
    field: u16,
    unit: &Unit,
) -> Option<String> {
    let is_pressure = unit.dimension() == Dimension::PRESSURE;
    let is_mass = unit.dimension() == Dimension::MASS_FLOW
        || ["SLPM", "SCCM"].contains(&unit.to_string().as_str());
    let other = match controlled {
        Some(34 | 38 | 39) if !is_pressure => Some("a pressure"),
        Some(36) if is_pressure || is_mass => Some("the volume flow"),
        Some(37) if is_pressure => Some("the mass flow"),
        _ => None,
    };
    if let Some(other) = other {
        return Some(format!(
            "it is set to control {other}; change that at its display"
        ));
    }
    let columns = columns?;
    if columns
        .0
        .get(usize::from(field))
        .is_none_or(|row| !row.to_lowercase().contains("setp"))
    {
        return Some("it has no setpoint there; is it a meter?".to_owned());
    }
    let label = columns.label(field)?;
    columns
        .unit(field)
        .filter(|theirs| !theirs.has_size_of(unit))
        .map(|_| format!("its setpoint is in {label}"))
}
