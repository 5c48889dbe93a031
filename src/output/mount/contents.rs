//! A file's checked bytes: a small one's in memory, and a large one's in an unlinked file.

use std::io::BufWriter;

use crate::archive::{Attempt, Error, ErrorKind, Escaped, Integrity, Kind, Listing, Result, Shelf};
use crate::output::read::{Bounded, link_target};
use crate::platform::{self, served::Contents};

const MAX_IN_MEMORY: usize = 128 << 10;
/// For the files that are not open. The least weights leave room for 256 in memory, or for 32 descriptors.
const ROOM: u64 = 1 << 30;
const WEIGHT_IN_MEMORY: u64 = ROOM / 256;
const LEAST_UNLINKED: u64 = ROOM / 32;

pub fn cache() -> Shelf<Contents> {
    Shelf::by_weight(ROOM, |contents| match contents {
        Contents::InMemory(_) => WEIGHT_IN_MEMORY,
        Contents::Unlinked(_, length) => LEAST_UNLINKED.max(*length),
    })
}

/// Reads an entry that is shown as `size` bytes long. There are no contents unless they may be served.
pub fn fetch(listing: &dyn Listing, index: usize, size: u64) -> Result<(Option<Contents>, Integrity)> {
    if listing.known_entry(index)?.kind == Kind::Symlink {
        return link_target(listing, index).map(|(target, integrity)| (target.map(Contents::InMemory), integrity));
    }
    let Attempt { out: contents, length, integrity, .. } =
        if size <= MAX_IN_MEMORY as u64 { into_memory(listing, index)? } else { into_file(listing, index)? };
    Ok(match integrity {
        Integrity::Damaged(_) => (None, integrity),
        _ if length != size => {
            (None, Integrity::damaged(format!("it has {length} bytes, not the {size} stated; fmtx extract gives them")))
        }
        _ => (contents, integrity),
    })
}

fn into_memory(listing: &dyn Listing, index: usize) -> Result<Attempt<Option<Contents>>> {
    let Attempt { out, length, integrity, spare } = listing.best_copy(index, || Ok(Bounded::new(MAX_IN_MEMORY)))?;
    Ok(Attempt { out: out.bytes.map(Contents::InMemory), length, integrity, spare })
}

fn into_file(listing: &dyn Listing, index: usize) -> Result<Attempt<Option<Contents>>> {
    let read = || {
        let fresh = || platform::temporary_file().map(BufWriter::new).map_err(Error::output);
        let Attempt { out, length, integrity, spare } = listing.best_copy(index, fresh)?;
        let file = out.into_inner().map_err(|error| Error::output(error.into_error()))?;
        Ok(Attempt { out: Some(Contents::Unlinked(file, length)), length, integrity, spare })
    };
    read().map_err(|error: Error| match error.kind {
        ErrorKind::Output(_) => {
            let folder = Escaped::path(&platform::temporary_folder());
            let error = error.about(format!("a temporary file in {folder} (TMPDIR)"));
            error.hint(platform::TMPDIR_ADVICE)
        }
        _ => error,
    })
}
