//! Reading a section.

use std::io::{BufRead, Write};
use std::ops::Range;

use crate::archive::{Error, Finding, Result, describe_io};
use crate::input::Source;

/// Gives the CRC of what was copied if `hashed`, or why the rest could not be read.
pub fn copy(
    source: &Source,
    span: Range<u64>,
    hashed: bool,
    out: &mut dyn Write,
) -> Result<std::result::Result<u32, Finding>> {
    let (mut reader, mut crc) = (source.reader(span), crc32fast::Hasher::new());
    loop {
        let chunk = match reader.fill_buf() {
            Ok([]) => return Ok(Ok(crc.finalize())),
            Ok(chunk) => chunk,
            Err(error) => {
                return Ok(
                    Err(Finding::damage(format!("cannot be read: {}", describe_io(&error))).at(reader.offset())),
                );
            }
        };
        if hashed {
            crc.update(chunk);
        }
        out.write_all(chunk).map_err(Error::output)?;
        let length = chunk.len();
        reader.consume(length);
    }
}
