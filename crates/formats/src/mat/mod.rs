//! MATLAB's MAT-files of versions 5 to 7.3. Variables of one length make a table.

mod elements;
mod hdf5;
mod signal;
mod tables;

use labfile::Problem;
use tables::Tables;

use crate::group::Group;
use crate::reader::Reader;

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    let variables = match reader.bytes()? {
        bytes if bytes.starts_with(b"MATLAB 7.3") => hdf5::variables(bytes, reader)?,
        bytes => elements::variables(&bytes, reader)?,
    };
    reader.check_part("variable", variables.iter().map(|(name, _)| name.as_str()))?;
    let mut tables = Tables::default();
    tables.gather("", variables, reader)?;
    tables.into_groups(reader)
}
