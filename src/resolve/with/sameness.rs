//! Refuses what is no copy or part of INPUT.

use crate::diagnostics::{Error, Result};
use crate::formats::Format;
use crate::input::{Holes, Input, SECTOR, Source, is_all_zeros};
use crate::resolve::Resolver;
use crate::resolve::resolver::Identity;

fn refusal(input: &Input, other: &Input, why: &str) -> Error {
    let message =
        format!("--with {}: it is no copy or part of {}: {why}", other.context.location, input.context.location);
    Error::usage(message)
        .hint("--with is for copies or parts of one thing; read other things one at a time, or with -r")
}

pub fn check_formats(input: &Input, format: &dyn Format, other: &Input, other_format: &dyn Format) -> Result<()> {
    if format.name() == other_format.name() {
        return Ok(());
    }
    Err(refusal(input, other, &format!("it is {}, and that is {}", other_format.name(), format.name())))
}

pub fn check_files(resolver: &Resolver, input: &Input, other: &Input) -> Result<()> {
    let (source, other_source) = match (input.source(), other.source()) {
        (Some(source), Some(other)) => (source, other),
        (Some(_), None) => return Err(refusal(input, other, "it is a folder, and that is a file")),
        (None, _) => return Err(refusal(input, other, "it is a file, and that is a folder")),
    };
    let format = match (resolver.classify(input), resolver.classify(other)) {
        (Identity::Sure(format, _), Identity::Sure(other_format, _)) => {
            check_formats(input, format, other, other_format)?;
            format
        }
        (_, Identity::Foreign(kind)) => return Err(refusal(input, other, &kind.into_error().to_string())),
        (Identity::Sure(format, _), Identity::Unknown) | (Identity::Unknown, Identity::Sure(format, _))
            if !may_be_one_file(source, other_source)? =>
        {
            let why = format!("only one of them is {}, and they have nothing in common", format.name());
            return Err(refusal(input, other, &why));
        }
        (Identity::Sure(format, _), _) | (_, Identity::Sure(format, _)) => format,
        _ => return Ok(()),
    };
    if !format.may_be_copies(source, other_source)? {
        return Err(refusal(input, other, "it is another medium, by its kind, its label or its random word"));
    }
    Ok(())
}

/// Whether two files may be copies though one has lost its start: they have the same length or share a sector, or one
/// is blank.
fn may_be_one_file(one: &Source, other: &Source) -> Result<bool> {
    const COMPARED: u64 = 1 << 20;
    let mut holes = Holes::default();
    let start = one.salvage(0..COMPARED, &mut holes)?;
    let other_start = other.salvage(0..COMPARED, &mut holes)?;
    let pairs = start.chunks(SECTOR).zip(other_start.chunks(SECTOR));
    let mut telling = pairs.filter(|(one, other)| !is_all_zeros(one) && !is_all_zeros(other)).peekable();
    let is_alike = |(one, other): (&[u8], &[u8])| one.starts_with(other) || other.starts_with(one);
    Ok(one.len() == other.len() || telling.peek().is_none() || telling.any(is_alike))
}
