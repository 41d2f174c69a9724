//! MATLAB's MAT-files of versions 5 to 7. Variables of one length make a table.

mod elements;
mod signal;
mod tables;

use labfile::Problem;
use tables::Tables;

use super::group::Group;
use super::reader::Reader;

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    let variables = elements::variables(&reader.bytes()?, reader)?;
    reader.check_part("variable", variables.iter().map(|(name, _)| name.as_str()))?;
    let mut tables = Tables::default();
    tables.gather("", variables, reader)?;
    tables.into_groups(reader)
}
