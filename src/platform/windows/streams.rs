//! The standard streams, and terminals.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::windows::io::AsHandle;

use windows_sys::Win32::System::Console::ENABLE_VIRTUAL_TERMINAL_PROCESSING;

use super::calls;
use super::errors::is_closed_pipe;

/// Standard input as a file, so that it can be mapped when it is one.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_handle().try_clone_to_owned()?.into())
}

/// Standard error without the lock of [`io::Stderr`].
pub fn stderr() -> io::Result<File> {
    Ok(io::stderr().as_handle().try_clone_to_owned()?.into())
}

/// Standard output without the line buffering of [`io::Stdout`].
pub struct Output {
    file: File,
    /// Set for a console, which takes whole characters: the first bytes of a character that is not complete yet.
    unfinished: Option<Vec<u8>>,
}

impl Output {
    pub fn open() -> io::Result<Self> {
        let file = File::from(io::stdout().as_handle().try_clone_to_owned()?);
        Ok(Self { unfinished: calls::console_mode(&file).is_ok().then(Vec::new), file })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn close(self) -> io::Result<()> {
        super::close(self.file)
    }
}

/// Takes the text off the front of `bytes`, and leaves an incomplete last character.
fn take_text(bytes: &mut Vec<u8>) -> String {
    let last = bytes.utf8_chunks().last().map_or(&[][..], |chunk| chunk.invalid());
    let is_unfinished = std::str::from_utf8(last).is_err_and(|error| error.error_len().is_none());
    let rest = bytes.split_off(bytes.len() - if is_unfinished { last.len() } else { 0 });
    String::from_utf8_lossy(&std::mem::replace(bytes, rest)).into_owned()
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(unfinished) = &mut self.unfinished else {
            return match self.file.write(bytes) {
                Err(error) if is_closed_pipe(&error) => Err(io::ErrorKind::BrokenPipe.into()),
                written => written,
            };
        };
        unfinished.extend(bytes);
        let mut console = io::stdout().lock();
        console.write_all(take_text(unfinished).as_bytes())?;
        console.flush().map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A plain wrapper: on Windows an inherited stream always blocks.
pub struct Blocking<S>(pub S);

impl<S: Read> Read for Blocking<S> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out)
    }
}

impl<S: Write> Write for Blocking<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// The width in columns. `None` unless `stream` is a console.
pub fn terminal_width(stream: impl AsHandle) -> Option<usize> {
    let window = calls::console_window(stream).ok()?;
    usize::try_from(window.Right - window.Left + 1).ok().filter(|&width| width > 0)
}

/// Whether the terminals on stdout and stderr understand escape sequences, which a console does only once it is asked to.
pub fn enable_escapes() -> bool {
    fn enable(stream: impl AsHandle) -> bool {
        // A stream that is not a console is a pipe or a Unix-like terminal, and needs no setting.
        let Ok(mode) = calls::console_mode(&stream) else { return true };
        calls::set_console_mode(stream, mode | ENABLE_VIRTUAL_TERMINAL_PROCESSING).is_ok()
    }
    enable(io::stdout()) && enable(io::stderr())
}

/// The console, for prompts when the standard streams are redirected, and its original mode.
pub struct Terminal(File, u32);

impl Terminal {
    pub fn open() -> Option<Self> {
        let device = File::options().read(true).write(true).open("CONIN$").ok()?;
        let mode = calls::console_mode(&device).ok()?;
        Some(Self(device, mode))
    }

    pub fn restore(&self) -> io::Result<()> {
        calls::set_console_mode(&self.0, self.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_letter_may_come_in_two_writes() {
        let mut bytes = b"a\xff\xe6\x97".to_vec();
        assert_eq!(take_text(&mut bytes), "a\u{fffd}");
        bytes.push(0xa5);
        assert_eq!((take_text(&mut bytes), bytes), ("日".into(), vec![]));
    }
}
