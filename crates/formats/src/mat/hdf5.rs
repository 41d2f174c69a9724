//! The arrays in a MAT-file of version 7.3, which is an HDF5 file with MATLAB's classes as attributes.

use std::collections::HashMap;

use hdf5_pure::{AttrValue, Dataset, File, Group, Object};
use labfile::Problem;

use super::elements::{Array, OBJECT, allow_depth, chars};
use crate::guard::guarded;
use crate::reader::Reader;

const NUMBERS: [&str; 11] = [
    "double", "single", "logical", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64",
    "uint64",
];
/// What an array counts as against the limit of values, since references can lead to one array many times over.
const WEIGHT: usize = 1000;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Damaged(#[from] hdf5_pure::Error),
    #[error("{0}")]
    Refused(Problem),
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Refused(problem)
    }
}

pub(super) fn variables(
    bytes: Vec<u8>,
    reader: &mut Reader<'_>,
) -> Result<Vec<(String, Array)>, Problem> {
    let why = match guarded(|| members(&File::from_bytes(bytes)?.root(), 0, reader)) {
        Some(Ok(variables)) => return Ok(variables),
        Some(Err(Fault::Refused(problem))) => return Err(problem),
        Some(Err(Fault::Damaged(error))) => error.to_string(),
        None => "its parts make no sense".to_owned(),
    };
    Err(reader
        .problem(format!(
            "the MAT-file of version 7.3 is cut off or damaged: {why}"
        ))
        .help("if MATLAB opens it, save it again with save(name, '-v7')"))
}

fn members(
    group: &Group,
    depth: usize,
    reader: &mut Reader<'_>,
) -> Result<Vec<(String, Array)>, Fault> {
    let mut arrays = Vec::new();
    for name in group.datasets()? {
        arrays.push((
            name.clone(),
            of_dataset(&group.dataset(&name)?, depth, reader)?,
        ));
    }
    // MATLAB keeps the contents of cells and objects under names such as #refs#.
    for name in group
        .groups()?
        .into_iter()
        .filter(|name| !name.starts_with('#'))
    {
        arrays.push((
            name.clone(),
            of_group(&group.group(&name)?, depth + 1, reader)?,
        ));
    }
    arrays.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(arrays)
}

fn class(attributes: &HashMap<String, AttrValue>) -> Option<&str> {
    Some(
        attributes
            .get("MATLAB_class")?
            .as_str()?
            .trim_end_matches('\0'),
    )
}

fn of_group(group: &Group, depth: usize, reader: &mut Reader<'_>) -> Result<Array, Fault> {
    allow_depth(depth, reader)?;
    reader.allow(WEIGHT)?;
    let attributes = group.attrs()?;
    if class(&attributes).is_some_and(|class| class != "struct") {
        return Ok(Array::Other(if attributes.contains_key("MATLAB_sparse") {
            "a sparse matrix"
        } else {
            OBJECT
        }));
    }
    let fields = members(group, depth, reader)?;
    // In an array of structs, each field is a list of references that has no class.
    let Some(first) = group.datasets()?.into_iter().next() else {
        return Ok(Array::Structs(vec![fields]));
    };
    if class(&group.dataset(&first)?.attrs()?).is_some() {
        return Ok(Array::Structs(vec![fields]));
    }
    let mut elements: Vec<Vec<(String, Array)>> = Vec::new();
    for (name, field) in fields {
        let each = if let Array::Cells(each) = field {
            each
        } else {
            vec![field]
        };
        elements.resize_with(elements.len().max(each.len()), Vec::new);
        elements
            .iter_mut()
            .zip(each)
            .for_each(|(element, array)| element.push((name.clone(), array)));
    }
    Ok(Array::Structs(elements))
}

fn of_dataset(dataset: &Dataset, depth: usize, reader: &mut Reader<'_>) -> Result<Array, Fault> {
    allow_depth(depth, reader)?;
    let attributes = dataset.attrs()?;
    // HDF5 gives the dimensions in the other order.
    let shape: Vec<usize> = dataset
        .shape()?
        .iter()
        .rev()
        .map(|length| *length as usize)
        .collect();
    let count = shape
        .iter()
        .fold(1usize, |count, length| count.saturating_mul(*length));
    reader.allow(count.saturating_add(WEIGHT))?;
    let is_empty = attributes.get("MATLAB_empty").and_then(AttrValue::as_u64) == Some(1);
    Ok(match class(&attributes) {
        Some("char") if is_empty => Array::Chars(vec![String::new()]),
        _ if is_empty => Array::Numbers(vec![0, 0], Vec::new()),
        Some("char") => chars(&dataset.read_u16()?, shape.first().copied().unwrap_or(1)),
        Some(class)
            if NUMBERS.contains(&class)
                && matches!(dataset.dtype()?, hdf5_pure::DType::Compound(_)) =>
        {
            Array::Other("complex")
        }
        Some(class) if NUMBERS.contains(&class) => match dataset.read_f64()? {
            numbers if numbers.len() == count => Array::Numbers(shape, numbers),
            _ => Array::Other("damaged"),
        },
        Some("cell") | None => {
            let Ok(objects) = dataset.dereference() else {
                return Ok(Array::Other(OBJECT));
            };
            let array = |object: Object| match object {
                Object::Group(group) => of_group(&group, depth + 1, reader),
                Object::Dataset(dataset) => of_dataset(&dataset, depth + 1, reader),
                _ => Ok(Array::Other(OBJECT)),
            };
            Array::Cells(objects.into_iter().map(array).collect::<Result<_, _>>()?)
        }
        Some(_) => Array::Other(OBJECT),
    })
}
