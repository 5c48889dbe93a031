//! SQLite over any [`Source`], through a VFS with one read-only file. SQLite thus opens no path, and can neither make nor replay a journal.

#![allow(unsafe_code)]
#![allow(clippy::missing_const_for_thread_local, reason = "it is const, which the lint misses for MinGW")]

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::io::Read;
use std::sync::OnceLock;

use rusqlite::ffi::{self, sqlite3_file, sqlite3_io_methods, sqlite3_vfs};
use rusqlite::{Connection, OpenFlags};

use super::Source;
use crate::diagnostics::{Error, Escaped};

const NAME: &CStr = c"fmtx";

thread_local! {
    /// Passes the source from [`open`] to the `xOpen` callback that SQLite makes during it.
    static OPENING: Cell<Option<Source>> = const { Cell::new(None) };
}

#[repr(C)]
struct File {
    base: sqlite3_file,
    /// A raw `Box`, owned from `xOpen` to `xClose`.
    source: *mut Source,
}

pub fn open(source: Source) -> rusqlite::Result<Connection> {
    static REGISTERED: OnceLock<c_int> = OnceLock::new();
    match *REGISTERED.get_or_init(register) {
        ffi::SQLITE_OK => {}
        code => return Err(rusqlite::Error::SqliteFailure(ffi::Error::new(code), None)),
    }
    OPENING.set(Some(source));
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags_and_vfs("file:history?immutable=1", flags, NAME);
    OPENING.take();
    connection
}

fn register() -> c_int {
    // SAFETY: SQLite's default file system lives for ever, and so does the leaked copy. The calls that the copy keeps (time,
    // randomness, sleep) take nothing from it.
    unsafe {
        let Some(&usual) = ffi::sqlite3_vfs_find(std::ptr::null()).as_ref() else { return ffi::SQLITE_ERROR };
        let own = sqlite3_vfs {
            szOsFile: size_of::<File>() as c_int,
            pNext: std::ptr::null_mut(),
            zName: NAME.as_ptr(),
            xOpen: Some(open_file),
            xDelete: Some(delete),
            xAccess: Some(access),
            xFullPathname: Some(full_name),
            ..usual
        };
        ffi::sqlite3_vfs_register(Box::leak(Box::new(own)), 0)
    }
}

static METHODS: sqlite3_io_methods = sqlite3_io_methods {
    iVersion: 1,
    xClose: Some(close),
    xRead: Some(read),
    xWrite: Some(write),
    xTruncate: Some(truncate),
    xSync: Some(do_nothing),
    xFileSize: Some(size),
    xLock: Some(do_nothing),
    xUnlock: Some(do_nothing),
    xCheckReservedLock: Some(is_reserved),
    xFileControl: Some(control),
    xSectorSize: Some(sector_size),
    xDeviceCharacteristics: Some(characteristics),
    xShmMap: None,
    xShmLock: None,
    xShmBarrier: None,
    xShmUnmap: None,
    xFetch: None,
    xUnfetch: None,
};

unsafe extern "C" fn open_file(
    _: *mut sqlite3_vfs,
    _: ffi::sqlite3_filename,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    let source = OPENING.take().filter(|_| flags & ffi::SQLITE_OPEN_MAIN_DB != 0);
    // SAFETY: `file` has `szOsFile` bytes, aligned for any pointer, and `granted` is null or may be written.
    unsafe {
        let Some(source) = source else {
            (*file).pMethods = std::ptr::null();
            return ffi::SQLITE_CANTOPEN;
        };
        file.cast::<File>()
            .write(File { base: sqlite3_file { pMethods: &METHODS }, source: Box::into_raw(source.into()) });
        if !granted.is_null() {
            *granted = flags;
        }
    }
    ffi::SQLITE_OK
}

unsafe extern "C" fn close(file: *mut sqlite3_file) -> c_int {
    // SAFETY: SQLite closes once what `open_file` has opened.
    drop(unsafe { Box::from_raw((*file.cast::<File>()).source) });
    ffi::SQLITE_OK
}

unsafe extern "C" fn read(file: *mut sqlite3_file, buffer: *mut c_void, length: c_int, offset: i64) -> c_int {
    let (Ok(length), Ok(offset)) = (usize::try_from(length), u64::try_from(offset)) else {
        return ffi::SQLITE_IOERR_READ;
    };
    // SAFETY: the file is open, and the buffer has `length` bytes, which are set before they are borrowed.
    let (source, buffer) = unsafe {
        buffer.cast::<u8>().write_bytes(0, length);
        (&*(*file.cast::<File>()).source, std::slice::from_raw_parts_mut(buffer.cast::<u8>(), length))
    };
    let present = source.len().saturating_sub(offset).min(length as u64) as usize;
    match source.reader(offset..source.len()).read_exact(buffer.get_mut(..present).unwrap_or_default()) {
        Ok(()) if present == length => ffi::SQLITE_OK,
        Ok(()) => ffi::SQLITE_IOERR_SHORT_READ,
        Err(_) => ffi::SQLITE_IOERR_READ,
    }
}

unsafe extern "C" fn size(file: *mut sqlite3_file, size: *mut i64) -> c_int {
    // SAFETY: the file is open, and `size` may be written.
    unsafe { *size = (*(*file.cast::<File>()).source).len().try_into().unwrap_or(i64::MAX) };
    ffi::SQLITE_OK
}

unsafe extern "C" fn is_reserved(_: *mut sqlite3_file, answer: *mut c_int) -> c_int {
    // SAFETY: `answer` may be written.
    unsafe { *answer = 0 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn access(_: *mut sqlite3_vfs, _: *const c_char, _: c_int, answer: *mut c_int) -> c_int {
    // SAFETY: `answer` may be written.
    unsafe { *answer = 0 };
    ffi::SQLITE_OK
}

unsafe extern "C" fn full_name(_: *mut sqlite3_vfs, _: *const c_char, room: c_int, full: *mut c_char) -> c_int {
    if usize::try_from(room).is_ok_and(|room| room > NAME.count_bytes()) {
        // SAFETY: there is room for the name and its NUL.
        unsafe { full.copy_from_nonoverlapping(NAME.as_ptr(), NAME.count_bytes() + 1) };
        return ffi::SQLITE_OK;
    }
    ffi::SQLITE_CANTOPEN
}

extern "C" fn delete(_: *mut sqlite3_vfs, _: *const c_char, _: c_int) -> c_int {
    ffi::SQLITE_READONLY
}

extern "C" fn write(_: *mut sqlite3_file, _: *const c_void, _: c_int, _: i64) -> c_int {
    ffi::SQLITE_READONLY
}

extern "C" fn truncate(_: *mut sqlite3_file, _: i64) -> c_int {
    ffi::SQLITE_READONLY
}

extern "C" fn do_nothing(_: *mut sqlite3_file, _: c_int) -> c_int {
    ffi::SQLITE_OK
}

extern "C" fn control(_: *mut sqlite3_file, _: c_int, _: *mut c_void) -> c_int {
    ffi::SQLITE_NOTFOUND
}

extern "C" fn sector_size(_: *mut sqlite3_file) -> c_int {
    512
}

extern "C" fn characteristics(_: *mut sqlite3_file) -> c_int {
    ffi::SQLITE_IOCAP_IMMUTABLE
}

pub fn is_sqlite(head: &[u8]) -> bool {
    head.starts_with(b"SQLite format 3\0")
}

pub fn failed(error: rusqlite::Error) -> Error {
    let text = error.to_string();
    Error::corrupt(format!("SQLite: {}", Escaped(text.lines().next().unwrap_or(&text).as_bytes())))
}
