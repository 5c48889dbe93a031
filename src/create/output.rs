//! The one output file of `create` and `repair`, and compressing it.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use crate::diagnostics::{Error, ErrorKind, Escaped, Result};
use crate::extract::{PendingFile, sync_names};
use crate::platform::{self, Folder};
use crate::source::{CHUNK, Method};

const BUFFER: usize = 256 << 10;

/// Writes what `fill` produces to `path`, or leaves that as it was on failure. A tape or a FIFO is written in place.
/// A new file that `is_secret` is for its owner alone.
pub fn write_new_file<T>(
    path: &Path,
    overwrite: bool,
    is_secret: bool,
    fill: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    write(path, overwrite, is_secret, fill).map_err(|mut error| match error.kind {
        ErrorKind::Output(_) => error.about(Escaped::path(path)),
        // A named pipe that closes early is an error, unlike stdout: the user asked for the whole file.
        ErrorKind::ClosedPipe => {
            error.kind = ErrorKind::Output(None);
            error.about(Escaped::path(path))
        }
        _ => error,
    })
}

fn write<T>(
    path: &Path,
    overwrite: bool,
    is_secret: bool,
    fill: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let refusal = |why: &str| Error::new(ErrorKind::Output(None), why);
    let exists = || refusal("it exists already, and is kept").hint("choose another name, or pass --overwrite");
    let old = match path.metadata() {
        Ok(old) if old.is_dir() => return Err(refusal("it is a folder").hint("name the file to write")),
        Ok(old) if !overwrite && (old.is_file() || platform::is_disk(&old)) => return Err(exists()),
        Ok(old) if !old.is_file() => {
            let device = File::options().write(true).open(path).map_err(Error::output)?;
            let filled = buffered(&device, fill)?;
            let synced = if platform::is_disk(&old) { platform::sync(&device) } else { Ok(()) };
            return synced.and_then(|()| platform::close(device)).map(|()| filled).map_err(Error::output);
        }
        Ok(old) => Some(old),
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(Error::output(error)),
    };
    let path = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(Error::output)?;
    let (parent, name) = path.parent().zip(path.file_name()).ok_or_else(|| refusal("it names no file"))?;
    let folder = Arc::new(Folder::open(parent).map_err(Error::output)?);
    let mut pending = PendingFile::new(&folder, if old.is_some() || is_secret { 0o600 } else { 0o666 }, false)
        .map_err(Error::output)?;
    match is_secret.then(|| pending.make_private()) {
        Some(Err(error)) if !platform::is_unsupported(&error) => return Err(Error::output(error)),
        _ => {}
    }
    let filled = buffered(&mut pending, fill)?;
    match old.map(|old| platform::inherit_access(&pending.file, &old)) {
        // A file system without modes has given the new file the same as the old.
        Some(Err(error)) if !platform::is_unsupported(&error) => return Err(Error::output(error)),
        _ => {}
    }
    match platform::sync(&pending.file).and_then(|()| pending.publish(name.as_encoded_bytes(), overwrite)) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists()),
        published => published.and_then(|()| sync_names(&folder)).map(|()| filled).map_err(Error::output),
    }
}

fn buffered<T>(out: impl Write, fill: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    let mut out = BufWriter::with_capacity(BUFFER, out);
    let filled = fill(&mut out)?;
    out.flush().map(|()| filled).map_err(Error::output)
}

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
