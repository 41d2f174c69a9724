//! The ways of counting a gas: by mass, or by its volume in one state or another.

use crate::ZERO_CELSIUS;

/// The temperature of a standard litre unless the instrument has another. It is Alicat's.
pub const USUAL_STANDARD: f64 = ZERO_CELSIUS + 25.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GasBasis {
    Mass,
    /// The volume that it takes in the pipe.
    Actual,
    /// The volume at 0 °C and one atmosphere.
    Normal,
    /// The volume at the instrument's own temperature and one atmosphere.
    Standard,
}

/// How the values of a gas meter or a flow controller are counted, with what is known for converting others to that.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct GasState {
    pub basis: GasBasis,
    /// The temperature of [`GasBasis::Standard`], in K.
    pub standard: f64,
    pub normal_density: Option<f64>,
    pub actual_density: Option<f64>,
}

impl GasState {
    /// For any gas.
    pub fn of(basis: GasBasis) -> Self {
        Self {
            basis,
            standard: USUAL_STANDARD,
            normal_density: None,
            actual_density: None,
        }
    }

    /// The temperature at which its volumes are counted, if that is fixed.
    pub fn reference_temperature(self) -> Option<f64> {
        match self.basis {
            GasBasis::Normal => Some(ZERO_CELSIUS),
            GasBasis::Standard => Some(self.standard),
            GasBasis::Mass | GasBasis::Actual => None,
        }
    }

    /// The mass of one of its SI units, by the ideal gas law.
    pub fn density(self) -> Option<f64> {
        match self.basis {
            GasBasis::Mass => Some(1.0),
            GasBasis::Actual => self.actual_density,
            _ => Some(self.normal_density? * ZERO_CELSIUS / self.reference_temperature()?),
        }
    }

    /// What to multiply another's values by, to count them as this one's are.
    pub fn factor_from(self, other: Self) -> Option<f64> {
        match (self.reference_temperature(), other.reference_temperature()) {
            (Some(own), Some(theirs)) => Some(own / theirs),
            _ if self.basis == other.basis => Some(1.0),
            _ => Some(other.density()? / self.density()?),
        }
    }
}
