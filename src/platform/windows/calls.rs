//! The calls to Windows that the standard library lacks, made safe.

#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::path::Path;
use std::ptr::{null, null_mut};

use windows_sys::Win32::Foundation::{FILETIME, LocalFree};
use windows_sys::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::{DACL_SECURITY_INFORMATION, SetFileSecurityW};
use windows_sys::Win32::Storage::FileSystem as fs;
use windows_sys::Win32::System::Console as console;
use windows_sys::Win32::System::Diagnostics::Debug as debug;
use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

pub fn checked(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

pub fn information(file: &File) -> io::Result<fs::BY_HANDLE_FILE_INFORMATION> {
    let mut information = fs::BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the call only fills the structure in.
    checked(unsafe { fs::GetFileInformationByHandle(file.as_raw_handle(), &mut information) })?;
    Ok(information)
}

/// Whether the handle is a file, as opposed to a pipe or a console.
pub fn is_on_disk(file: &File) -> bool {
    // SAFETY: the handle is open.
    unsafe { fs::GetFileType(file.as_raw_handle()) == fs::FILE_TYPE_DISK }
}

pub fn attributes_by_name(path: &Path) -> io::Result<u32> {
    // SAFETY: the path ends in NUL and outlives the call.
    match unsafe { fs::GetFileAttributesW(wide(path).as_ptr()) } {
        fs::INVALID_FILE_ATTRIBUTES => Err(io::Error::last_os_error()),
        attributes => Ok(attributes),
    }
}

/// Sets a file's times, which are in tenths of a microsecond since 1601.
pub fn set_times(file: &File, accessed: u64, modified: u64) -> io::Result<()> {
    let [accessed, modified] =
        [accessed, modified].map(|time| FILETIME { dwLowDateTime: time as u32, dwHighDateTime: (time >> 32) as u32 });
    // SAFETY: the handle is open, and a null time is left as it is.
    checked(unsafe { fs::SetFileTime(file.as_raw_handle(), null(), &accessed, &modified) })
}

pub fn set_sparse(file: &File) -> io::Result<()> {
    let mut returned = 0;
    // SAFETY: the handle is open and synchronous, and this request has no buffers.
    checked(unsafe {
        DeviceIoControl(file.as_raw_handle(), FSCTL_SET_SPARSE, null(), 0, null_mut(), 0, &mut returned, null_mut())
    })
}

/// Replaces a file's or folder's access control list by one in Windows' own notation, SDDL.
pub fn set_access_list(path: &Path, list: &str) -> io::Result<()> {
    let list = wide(list);
    let mut descriptor = null_mut();
    // SAFETY: both texts end in NUL and outlive their calls, and the descriptor is freed once, after its last use.
    unsafe {
        checked(ConvertStringSecurityDescriptorToSecurityDescriptorW(
            list.as_ptr(),
            SDDL_REVISION_1,
            &mut descriptor,
            null_mut(),
        ))?;
        let set = checked(SetFileSecurityW(wide(path).as_ptr(), DACL_SECURITY_INFORMATION, descriptor));
        LocalFree(descriptor);
        set
    }
}

/// Renames, and fails if `to` exists. The standard library's rename always replaces.
pub fn rename_unless_taken(from: &Path, to: &Path) -> io::Result<()> {
    // SAFETY: both paths end in NUL and outlive the call.
    checked(unsafe { fs::MoveFileExW(wide(from).as_ptr(), wide(to).as_ptr(), 0) })
}

/// The bytes that this user may have on the folder's disk: in all, and free.
pub fn disk_space(folder: &Path) -> io::Result<(u64, u64)> {
    let mut total = 0;
    let mut free = 0;
    // SAFETY: the path ends in NUL, and the call fills in the numbers that are not null.
    checked(unsafe { fs::GetDiskFreeSpaceExW(wide(folder.join("")).as_ptr(), &mut free, &mut total, null_mut()) })?;
    Ok((total, free))
}

/// Keeps Windows Error Reporting, which writes the dumps, from handling a crash of this process.
pub fn turn_off_error_reporting() {
    // SAFETY: both calls only get and set flags.
    unsafe { debug::SetErrorMode(debug::GetErrorMode() | debug::SEM_NOGPFAULTERRORBOX) };
}

pub fn console_mode(stream: impl AsHandle) -> io::Result<u32> {
    let mut mode = 0;
    // SAFETY: the handle is open, and the call only fills the number in.
    checked(unsafe { console::GetConsoleMode(stream.as_handle().as_raw_handle(), &mut mode) })?;
    Ok(mode)
}

pub fn set_console_mode(stream: impl AsHandle, mode: u32) -> io::Result<()> {
    // SAFETY: the handle is open.
    checked(unsafe { console::SetConsoleMode(stream.as_handle().as_raw_handle(), mode) })
}

pub fn console_window(stream: impl AsHandle) -> io::Result<console::SMALL_RECT> {
    let mut screen = console::CONSOLE_SCREEN_BUFFER_INFO::default();
    // SAFETY: the handle is open, and the call only fills the structure in.
    checked(unsafe { console::GetConsoleScreenBufferInfo(stream.as_handle().as_raw_handle(), &mut screen) })?;
    Ok(screen.srWindow)
}
