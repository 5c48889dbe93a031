//! Compresses what `create` writes.

use std::io::{self, BufWriter, Write};

use crate::diagnostics::{Error, Result};
use crate::input::{CHUNK, Method};

/// Runs `fill` through a compressor, at the default level of that method's own program.
pub fn compressed(method: Method, out: &mut dyn Write, fill: &dyn Fn(&mut dyn Write) -> Result<()>) -> Result<()> {
    match method {
        Method::Gzip => {
            through(flate2::write::GzEncoder::new(out, flate2::Compression::new(6)), fill, |gzip| gzip.finish())
        }
        Method::Bzip2 => {
            through(bzip2::write::BzEncoder::new(out, bzip2::Compression::best()), fill, |bzip2| bzip2.finish())
        }
        Method::Xz => through(liblzma::write::XzEncoder::new(out, 6), fill, |xz| xz.finish()),
        Method::Zstd => {
            let mut zstd = zstd::Encoder::new(out, 3).map_err(Error::output)?;
            zstd.include_checksum(true).map_err(Error::output)?;
            through(zstd, fill, zstd::Encoder::finish)
        }
        Method::Deflate | Method::Deflate64 => Err(Error::usage(format!("{} is no file format", method.name()))),
    }
}

fn through<W: Write, T>(
    compressor: W,
    fill: &dyn Fn(&mut dyn Write) -> Result<()>,
    finish: impl FnOnce(W) -> io::Result<T>,
) -> Result<()> {
    let mut buffered = BufWriter::with_capacity(CHUNK, compressor);
    fill(&mut buffered)?;
    buffered.into_inner().map_err(io::Error::from).and_then(finish).map(drop).map_err(Error::output)
}
