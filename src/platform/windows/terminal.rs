//! Consoles.

use std::fs::File;
use std::io;
use std::os::windows::io::AsHandle;

use windows_sys::Win32::System::Console::ENABLE_VIRTUAL_TERMINAL_PROCESSING;

use super::calls;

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
