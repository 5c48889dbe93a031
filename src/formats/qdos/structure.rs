//! The best evidence that is left of what the fields were.

use super::fields::{ELEMENT_BYTES, MAX_FIELDS};
use super::frame::{Frame, Tables};
use super::names::Runs;
use super::record::Shape;
use super::search::{self, Clues, Effort};
use super::table::Table;
use crate::diagnostics::{Code, Error, ErrorKind, Finding, Result, counted};
use crate::formats::table::Field;

const NAME_THE_FIELDS: &str = "name the fields with --fields 'name$,qty' or --fields-from OTHER_dbf";

/// One place for each field that the header allows for, empty where its element is lost.
pub fn survivors(bytes: &[u8], tables: &Tables) -> Vec<Option<Field>> {
    let assumed = Table::assumed(&tables.structure, ELEMENT_BYTES);
    let elements = |count: usize| -> Vec<_> {
        (0..count.min(MAX_FIELDS)).map(|place| Field::parse(bytes.get(assumed.offset_of(place)..)?)).collect()
    };
    let by_size = elements(assumed.used.saturating_sub(1));
    let Some(by_header) = tables.structure(bytes).map(|table| elements(table.used)).filter(|fields| !fields.is_empty())
    else {
        return by_size;
    };
    // Should the two disagree, the index tells which is right.
    let explains_index = |fields: &[Option<Field>]| {
        let shape = Shape::of(fields.iter().flatten());
        tables.index(bytes).is_some_and(|index| index.locators(bytes).iter().any(|span| shape.fits(bytes, span)))
    };
    if by_size.len() != by_header.len() && !explains_index(&by_header) && explains_index(&by_size) {
        by_size
    } else {
        by_header
    }
}

#[derive(Default)]
pub struct Structure {
    /// The fields. Empty if they cannot be worked out.
    pub fields: Vec<Field>,
    pub findings: Vec<Finding>,
    /// What is uncertain about the fields, for the closing summary.
    pub doubt: Option<&'static str>,
}

pub fn establish(bytes: &[u8], frame: &Frame, runs: &Runs, effort: &Effort) -> Result<Structure> {
    let known = frame.tables.as_ref().map(|tables| survivors(bytes, tables)).unwrap_or_default();
    if let Some(fields) = known.iter().cloned().collect::<Option<Vec<_>>>().filter(|fields| !fields.is_empty()) {
        return Ok(Structure { fields, ..Structure::default() });
    }
    effort.may_search()?;
    let runs = runs.get();
    let agrees = |copy: &[Field]| {
        known.iter().zip(copy).all(|(known, copied)| known.as_ref().is_none_or(|known| known.name == copied.name))
    };
    let copies = runs.iter().map(|run| (run.start, run.in_use(bytes)));
    let copies: Vec<_> =
        copies.filter(|(_, copy)| known.is_empty() || copy.len() == known.len() && agrees(copy)).collect();
    let clues = Clues {
        count: (!known.is_empty()).then_some(known.len()),
        at_least: Shape::of(known.iter().flatten()),
        suggested: copies.iter().map(|(_, copy)| Shape::of(*copy)).collect(),
    };
    let Some(inferred) = search::infer(bytes, frame, runs, &clues, effort)? else { return Ok(Structure::default()) };
    let offset = frame.tables.as_ref().map_or(0, |tables| tables.structure.start.min(bytes.len())) as u64;
    if let Some((start, copy)) = copies.iter().find(|(_, copy)| Shape::of(*copy) == inferred.shape) {
        let findings = vec![
            Finding::doubtful(Code::Corrupt, "the table of field names is not where it belongs").at(offset),
            Finding::doubtful(Code::Guessed, "the field names are from a copy, which may be out of date")
                .at(*start as u64),
        ];
        return Ok(Structure { fields: copy.to_vec(), findings, doubt: Some("the field names, taken from a copy") });
    }
    let (fields, lost) = fill_in(known, inferred.shape);
    let message = format!("{} lost; the records show {}", counted(lost, "field name"), inferred.shape);
    let mut findings = vec![Finding::doubtful(Code::NamesLost, message).at(offset).hint(NAME_THE_FIELDS)];
    findings.extend(inferred.rival.map(|rival| {
        Finding::doubtful(Code::Guessed, format!("the fields are ambiguous: {rival} would fit about as well"))
            .hint(NAME_THE_FIELDS)
    }));
    Ok(Structure { fields, findings, doubt: Some("the fields, inferred from the records") })
}

/// Refuses a user's list of fields that fits the records far worse than the file's own fields, or the inferred ones. Such a
/// list gives rows of nonsense.
pub fn check_given(bytes: &[u8], given: &[Field], effort: &Effort) -> Result<()> {
    let given = Shape::of(given);
    let runs = Runs::of(bytes);
    let frame = Frame::read(bytes, &runs);
    let better = establish(bytes, &frame, &runs, effort).and_then(|own| {
        let own = Shape::of(&own.fields);
        let is_rival = own != given && own.fields() > 0;
        Ok((is_rival && search::fits_far_worse(bytes, &frame, runs.get(), given, own, effort)?).then_some(own))
    });
    match better {
        Ok(Some(own)) => Err(Error::usage(format!("the fields given are {given}, but the records show {own}"))
            .hint("name every field, and end the name of each text field in $, as in 'name$,qty'")),
        // Naming the fields is how a user gets round an inference that is past its limit, so that is no error here.
        Err(error) if error.kind == ErrorKind::Limit => Ok(()),
        other => other.map(drop),
    }
}

/// Makes up the lost fields of `shape`, numbers first, and says how many they are.
fn fill_in(mut known: Vec<Option<Field>>, shape: Shape) -> (Vec<Field>, usize) {
    known.resize(shape.fields(), None);
    let lost_numbers = shape.numbers.saturating_sub(Shape::of(known.iter().flatten()).numbers);
    let mut lost = 0;
    let fields = known.into_iter().enumerate().map(|(place, field)| {
        field.unwrap_or_else(|| {
            lost += 1;
            Field::unnamed(place, lost > lost_numbers)
        })
    });
    (fields.collect(), lost)
}
