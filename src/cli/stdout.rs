//! Standard output, buffered. Nothing but data goes there.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};

use serde::Serialize;

use crate::archive::TimeStyle;
use crate::diagnostics::{Error, Result};
use crate::platform::Output;

const BUFFER: usize = 64 << 10;

pub struct Stdout {
    out: BufWriter<Output>,
    times: TimeStyle,
}

impl Stdout {
    pub fn open() -> Result<Self> {
        let out = BufWriter::with_capacity(BUFFER, Output::open().map_err(Error::output)?);
        Ok(Self { out, times: TimeStyle::local_if(is_terminal()) })
    }

    /// Opens stdout for binary data, and refuses if it is a terminal.
    pub fn binary(what: &str, hint: &'static str) -> Result<Self> {
        if is_terminal() {
            Err(Error::usage(format!("refusing to write {what} to a terminal")).hint(hint))
        } else {
            Self::open()
        }
    }

    /// How the lines that are printed show times.
    pub fn time_style(&self) -> TimeStyle {
        self.times
    }

    pub fn file(&self) -> &File {
        self.out.get_ref().file()
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes).map_err(Error::output)
    }

    pub fn line(&mut self, text: fmt::Arguments) -> Result<()> {
        writeln!(self.out, "{text}").map_err(Error::output)
    }

    pub fn json(&mut self, value: &impl Serialize) -> Result<()> {
        serde_json::to_writer(&mut self.out, value).map_err(|error| Error::output(error.into()))?;
        self.bytes(b"\n")
    }

    /// Flushes on a terminal, so that a message on stderr appears after the lines before it.
    pub fn sync(&mut self) -> Result<()> {
        self.out.flush().map_err(Error::output)
    }

    /// Flushes and closes. A network share may report a full disk only at closing.
    pub fn finish(self) -> Result<()> {
        self.out.into_inner().map_err(io::Error::from).and_then(Output::close).map_err(Error::output)
    }
}

pub fn is_terminal() -> bool {
    io::stdout().is_terminal()
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
