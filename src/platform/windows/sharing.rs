//! Retrying while another program has a file open. A virus scanner opens each new file just when it is to be renamed.

use parking_lot::Mutex;
use std::io;
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_LOCK_VIOLATION, ERROR_SHARING_VIOLATION};

use super::errors::is_among;

/// How often to pause and retry; the pauses double from 1 ms. A denial may be permanent, so it gets only a quarter of a
/// second.
const PAUSES_IF_DENIED: u32 = 8;
const PAUSES_IF_SHARED: u32 = 12;

pub fn is_in_use(error: &io::Error) -> bool {
    is_among(error, &[ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION])
}

/// How many pauses this error is worth.
fn max_pauses(error: &io::Error) -> u32 {
    match error.kind() {
        _ if is_in_use(error) => PAUSES_IF_SHARED,
        io::ErrorKind::PermissionDenied => PAUSES_IF_DENIED,
        _ => 0,
    }
}

/// Tries `change` again while its file is open elsewhere.
pub fn retry_while_in_use(mut change: impl FnMut() -> io::Result<()>) -> io::Result<()> {
    // Retries take turns, since two at once would keep blocking each other.
    static TURN: Mutex<()> = Mutex::new(());
    let mut changed = change();
    let mut pauses = 0;
    while changed.as_ref().is_err_and(|error| pauses < max_pauses(error)) {
        std::thread::sleep(Duration::from_millis(1 << pauses));
        pauses += 1;
        let _turn = TURN.lock();
        changed = change();
    }
    changed
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::os::windows::fs::OpenOptionsExt;

    use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_DISK_FULL};
    use windows_sys::Win32::Storage::FileSystem::FILE_SHARE_READ;

    use super::*;
    use crate::platform::Folder;

    #[test]
    fn only_a_file_in_use_is_waited_for() {
        let tries_after = |code: u32, refusals: u32| {
            let mut tries = 0;
            let changed = retry_while_in_use(|| {
                tries += 1;
                if tries > refusals { Ok(()) } else { Err(io::Error::from_raw_os_error(code as i32)) }
            });
            (changed.is_ok(), tries)
        };
        assert_eq!(tries_after(ERROR_SHARING_VIOLATION, 9), (true, 10));
        assert_eq!(tries_after(ERROR_ACCESS_DENIED, 99), (false, 9));
        assert_eq!(tries_after(ERROR_DISK_FULL, 99), (false, 1));
    }

    #[test]
    fn a_rename_outlasts_a_scanner_that_holds_either_file() {
        for (held, replace) in [("new", false), ("new", true), ("old", true)] {
            let root = tempfile::tempdir().unwrap();
            for name in ["new", held] {
                std::fs::write(root.path().join(name), name).unwrap();
            }
            let scanner = File::options().read(true).share_mode(FILE_SHARE_READ).open(root.path().join(held)).unwrap();
            assert!(std::fs::rename(root.path().join("new"), root.path().join("old")).is_err());
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_millis(30));
                drop(scanner);
            });
            Folder::open(root.path()).unwrap().rename(b"new", b"old", replace).unwrap();
            assert_eq!(std::fs::read(root.path().join("old")).unwrap(), b"new");
        }
    }
}
