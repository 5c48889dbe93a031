//! Gives a stream random access by copying it to an unlinked temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use super::source::{Access, CHUNK, Source};
use crate::archive::{Error, Result, describe_io};

pub struct Spooled {
    pub source: Source,
    /// Why the stream ended early.
    pub failure: Option<io::Error>,
}

pub fn pipe(mut pipe: File, access: Access) -> Result<Source> {
    let Spooled { source, failure } = spool(&mut pipe, access)?;
    failure.map_or(Ok(source), |error| Err(Error::unreadable(error)))
}

pub fn spool(stream: &mut dyn Read, access: Access) -> Result<Spooled> {
    let mut file = tempfile::tempfile().map_err(cannot_spool)?;
    let mut buffer = vec![0; CHUNK];
    let failure = loop {
        let chunk = match stream.read(&mut buffer) {
            Ok(0) => break None,
            Ok(count) => buffer.get(..count).unwrap_or_default(),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => break Some(error),
        };
        // Holes keep a decompression bomb of zeros from filling the disk on its way to the limit.
        if chunk.chunks(4096).all(|page| page.iter().fold(0, |any, byte| any | byte) == 0) {
            file.seek(SeekFrom::Current(chunk.len() as i64)).map_err(cannot_spool)?;
        } else {
            file.write_all(chunk).map_err(cannot_spool)?;
        }
    };
    file.stream_position().and_then(|length| file.set_len(length)).map_err(cannot_spool)?;
    Ok(Spooled { source: Source::whole(file, access).map_err(cannot_spool)?, failure })
}

fn cannot_spool(error: io::Error) -> Error {
    Error::input(format!("cannot hold the input in a temporary file: {}", describe_io(&error)))
        .hint("set TMPDIR to a folder with enough space")
}
