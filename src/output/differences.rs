//! Compares two copies of a content that no checksum can judge.

use std::io::Write;
use std::ops::Range;

use crate::archive::{Algorithm, Content, Hashing, Integrity, Stored};
use crate::diagnostics::Result;
use crate::input::{CHUNK, Holes, SECTOR};

/// The 512-byte pieces in which two copies differ, leaving out what either lacks. Empty if they differ at no place that can be named,
/// and `None` if they agree or cannot be compared.
pub fn differences(one: &Content, other: &Content) -> Result<Option<Vec<Range<u64>>>> {
    match (one, other) {
        (Content::Stored(one), Content::Stored(other)) if one.compression.is_none() && other.compression.is_none() => {
            let ranges = differing_ranges(one, other)?;
            Ok((!ranges.is_empty()).then_some(ranges))
        }
        (Content::Rendered(one), Content::Rendered(other)) => {
            let digests = sound_digest(one)?.zip(sound_digest(other)?);
            Ok(digests.is_some_and(|(one, other)| one != other).then(Vec::new))
        }
        _ => Ok(None),
    }
}

fn differing_ranges(one: &Stored, other: &Stored) -> Result<Vec<Range<u64>>> {
    let [size, other_size] = [one, other].map(|stored| stored.size.unwrap_or(stored.source.len()));
    let shared = size.min(other_size).min(one.source.len()).min(other.source.len());
    let mut differing = Vec::<Range<u64>>::new();
    let mut add = |range: Range<u64>| match differing.last_mut() {
        _ if range.is_empty() => {}
        Some(last) if last.end >= range.start => last.end = range.end,
        _ => differing.push(range),
    };
    for start in (0..shared).step_by(CHUNK) {
        let chunk = start..shared.min(start + CHUNK as u64);
        let mut holes = Holes::default();
        let bytes = one.source.salvage(chunk.clone(), &mut holes)?;
        let other_bytes = other.source.salvage(chunk, &mut holes)?;
        if bytes == other_bytes {
            continue;
        }
        let mut holes = holes.iter().peekable();
        for (at, _) in (start..).zip(bytes.iter().zip(&*other_bytes)).filter(|(_, (byte, other))| byte != other) {
            while holes.next_if(|hole| hole.range.end <= at).is_some() {}
            if holes.peek().is_none_or(|hole| at < hole.range.start) {
                let sector = at - at % SECTOR as u64;
                add(sector..shared.min(sector + SECTOR as u64));
            }
        }
    }
    add(size.min(other_size)..size.max(other_size));
    Ok(differing)
}

/// The digest of a rendered table. `None` for a damaged database, whose losses have no ranges that could be left out.
fn sound_digest(render: &dyn Fn(&mut dyn Write) -> Result<Integrity>) -> Result<Option<Vec<u8>>> {
    let mut hashing = Hashing::new(Algorithm::Sha256);
    let is_sound = render(&mut hashing)? == Integrity::UNCHECKED;
    Ok(is_sound.then(|| hashing.finish()))
}
